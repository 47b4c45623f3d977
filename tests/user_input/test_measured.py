"""Measured curves, as machines and spreadsheets save them."""

import numpy as np
import pytest

import phasefield_ip as pf
from phasefield_ip.user_input.measured import MeasuredFile, record_of
from phasefield_ip.user_input.strokes import on_envelope

CURVE = np.array([[0, 0.1, 0.25, 0.3, 0.5], [0, 850.5, 1200.25, 900, 20]])


def text(row, head="", foot="", mark="."):
    rows = (row.format(u=u, f=f, k=f / 1000, i=i) for i, (u, f) in enumerate(CURVE.T))
    return head + "\n".join(rows).replace(".", mark) + "\n" + foot


FILES = {
    "bare": (text("{u},{f}"), {}),
    "comment": (text("{u} {f}", "# x y\n"), {}),
    "spaces and decimal commas": (text("{u} {f}", mark=","), {}),
    "force first": (text("{f}\t{u}", "Force\tExtension\nN\tmm\n"), {}),
    "compression": (text("-{u},-{f}"), {}),
    "machine": (
        text(
            "10:15:0{i};{i};{k};{u}",
            "Prüfung 7\nBreite;10;mm\nDatum;12.03.2024;3\n\nUhr;Zeit;Kraft;Weg\n;s;kN;mm\n",
            "\nFmax;;1,2\nEnde",
            ",",
        ),
        {"scale": (1, 1000)},
    ),
    "named": (
        text('"A",{u},{i},{f}', "id,Stroke,Extension,Load\n"),
        {"columns": ("stroke", 4)},
    ),
    "titles among spaces": (text("{f}   {u}", "Force (N)   Displacement (mm)\n"), {}),
    "single spaces": (text("{i} {f} {u}", "Time [s] Axial load [N] Extension [mm]\n"), {}),
    "spaces and units": (text("{i} {f} {u}", "Time Axial Force Axial Stroke\ns N mm\n"), {}),
    "savetxt": (text("{u} {f} {i} 2{i}", "# displacement force time temp\n"), {}),
    "savetxt with commas": (text("{f} {u}", "# force, displacement\n# by hand\n"), {}),
    "units alone": (text("{f},{u}", "N,mm\n"), {}),
    "a comma in the preamble": (text("{u};{f}", "Beam 7, day 2\n", mark=","), {}),
    "a clock among spaces": (text("10:15:0{i} {u} {f}", "Uhr Weg Kraft\n", mark=","), {}),
    "results above other titles": (text("{u},{f}", "Width,Depth\n10,2\nu,F\n"), {}),
    "padded": (text(" {f} , {u} ", " Load , Travel\n"), {}),
    "index": (text("{i},{f},{u}", ",load,displacement\n"), {}),
    "Instron": (
        text(
            ',"{i}","{u}","{f}"',
            "Results Table 1\n,Maximum force,Displacement at break,Width\n,(N),(mm),(mm)\n"
            '"1","1200.25","0.5","10"\n"2","1100","0.4","10"\nNote,"two\nlines"\n\n'
            '"1",Time,Displacement,Force\n,(s),(mm),(N)\n',
        ).replace('"1200.25"\n', '"1,200.25"\n'),
        {},
    ),
    "quoted decimal commas": (text('"{u}","{f}"', "Weg,Kraft\n", mark=","), {}),
    "Zwick": (
        text(
            "{i};{f};{u}",
            '"Prüfer";"Müller"\n"Probendicke a0";2.05;"mm"\n"Fläche";20;"mm²"\n'
            '"Prüfzeit";"Standardkraft";"Dehnung"\n"s";"N";"mm"\n',
            mark=",",
        ),
        {},
    ),
    "results above bare rows": (text("{u},{f}", "Width,Depth,Span\n10,20,180\n\n"), {}),
    "a preamble above bare rows": (text("{u},{f}", "Width,10\n"), {}),
    "results below": (text("{u},{f}", "Travel,Load\n", "Peak,1200.25\n\nE,Gc\n3,4\n"), {}),
    "not zeroed": (text("41{u},{f}", "Position (mm),Load (N)\n").replace("410", "412"), {}),
    "going home": (text("-{u},-{f}", foot="-0.2,0.3\n0.3,-0.1\n0.9,0.2\n"), {}),
    "going home under load": (text("{u},{f}", foot="0.4,10\n0.2,1\n0,0\n"), {}),
    "cut in a row": (text("{i},{u},{f}", "Time,Travel,Load\n", "5,0.6"), {}),
    "cut in a quote": (text('"{u}","{f}"', foot='"0.6","1'), {}),
    "cut in a number": (text("{u},{f:.2f}", foot="0.6,2"), {}),
    "cut in an exponent": (text("{u:e} {f:e}", foot="6.000000e-01 1.900000e+"), {}),
    "cut before the point": (text("{u},{f}", foot="0.6,2"), {}),
    "no last line end": (text("{u},{f:g}").strip(), {}),
    "a spoiled cell elsewhere": (text("{u},{f},{i}", "Travel,Load,Time\n")[:-2] + "?\n", {}),
    "buffers": (
        "".join(
            f"\nData Acquisition\t\t\tTime:\t1.5\ts\nTime\tAxial Force\tAxial Displacement\n"
            f"s\tN\tmm\n{line}\n"
            for line in text("{i}\t{f}\t{u}").splitlines()
        ),
        {},
    ),
    "side by side": (
        text("{f},{u},{f},{u}", "B1,,B2,\nForce,Stroke,Force,Stroke\nN,mm,N,mm\n", "9,1,,\n" * 9),
        {"columns": ("B2 Stroke", 3)},
    ),
    "remarks": (text("{u},{f}", "Displacement (exp),Force (avg.)\n"), {}),
    "one below another": (text("{u},{f}", "Travel,Load\n") * 2, {"lines": (7, 12)}),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_each_file_gives_the_clean_curve(tmp_path, name, encoding):
    content, options = FILES[name]
    (tmp_path / "test.csv").write_bytes(content.replace("\n", "\r\n").encode(encoding))
    assert pf.read_measured(tmp_path / "test.csv", **options) == pytest.approx(CURVE)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (FILES["named"][0], {}, "not clear which columns.*2 'Stroke', 3 'Extension'"),
        (FILES["named"][0], {"columns": ("time", 4)}, "'time' does not name"),
        (text("{i},{f}", "Time,Force\n"), {}, "not clear which columns"),
        (text("{u},{f}", "Strain,Stress\n"), {}, "not clear which columns"),
        (text("{f} {u}", "Load and travel of beam 3\n"), {}, "not clear which columns"),
        (FILES["side by side"][0], {}, "not clear.*1 'B1 Force N'.*4 'B2 Stroke mm'"),
        (FILES["one below another"][0], {}, "several tests, in lines 2 to 6, 8 to 12"),
        (text("{u},{f}") * 2, {}, "several tests, in lines 1 to 5, 6 to 10"),
        (
            text("{u},{f}", "Travel,Load\n") + text("{f},{u}", "Load,Travel\n"),
            {},
            "several tables, in lines 2 to 6, 8 to 12",
        ),
        (text("{u},{f}", foot="0.6,\n0.7,5"), {}, "line 6 is not a row"),
        (text("{u},{f}", foot="0.6,1,5\n0.7,5"), {}, "line 6 is not a row"),
        (text("{u},{f}", foot="broken,1\n0.7,5"), {}, "line 6 is not a row"),
        (text("{u} {f} {i}", foot="3 5\n0.7 5 6"), {"columns": (1, 2)}, "line 6 is not a row"),
        (text("{u},{f}", "Travel,Load\n0,O.5\n"), {}, "line 2 is not a row"),
        (text("{u},{f}", "Travel,Load\nzero,0\n"), {}, "line 2 is not a row"),
        (text("{u},{f}", "#VALUE!,0\n"), {}, "line 1 is not a row"),
        (text("{u},{k}", "Travel (mm),Load (kN)\n"), {}, "is in mm and kN"),
        (text("{u}  {k}", "Travel in µm  Load/N\n"), {}, "is in μm and N"),
        (text("{u},{f}", "Travel,Load\nmm,lbf\n"), {}, "is in mm and lbf"),
        (text("{u},{f}", "Weg,Kraft\n", mark=","), {}, "more numbers than titles"),
        ("9,2\n" + "".join(f"{i},{i}\n" for i in range(20)), {}, "rows before line 2"),
        (text("2020-01-02 10:00:0{i} {f} {u}", "Time Load Crosshead\n"), {}, "not clear which"),
        (text("{u},{f}", foot="9.9e37,9.9e37\n"), {}, "line 6.*overflow"),
        (text("{u},{f}", foot="0.6,-999999\n0.7,-999999\n"), {}, "line 6.*overflow"),
        (text("{u} {f} {u} {f}", foot="0.6 9\n0.7 5\n"), {"columns": (3, 4)}, "line 6 is not a"),
        ("0,0\n1,1\n", {}, "5 or more pairs"),
        ("", {}, "no row of two or more numbers"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, content, options, message):
    (tmp_path / "test.csv").write_text(content)
    with pytest.raises(pf.InputError, match=message):
        pf.read_measured(tmp_path / "test.csv", **options)


@pytest.mark.parametrize("encoding", ["cp932", "utf-8"])
def test_a_shimadzu_record_says_what_was_taken(tmp_path, capsys, encoding):
    head = '"試験1"\n"時間","試験力","変位"\n"sec","N","mm"\n'
    (file := tmp_path / "test.csv").write_text(text('"{i}","{f}","{u}"', head), encoding)
    assert pf.read_measured(file) == pytest.approx(CURVE)
    said = "column 2 '試験力 N' against column 3 '変位 mm', lines 4 to 8"
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(
    ("titles", "along", "column"),
    [
        ("Axial Displacement,CMOD", "gauge_cmod_x", 3),
        ("Axial Displacement,Clip gauge", "gauge_mouth_x", 3),
        ("LVDT,Stroke", "gauge_lvdt_y", 2),
        ("Axial Displacement,CMOD", "displacement", 2),
        ("Axial Displacement,CMOD", "gauge_midspan_y", None),
        ("Axial Displacement,CMOD", None, None),
        ("Crosshead,Extensometer", "displacement", None),
        ("Crosshead,Time", "gauge_cmod_x", None),
        ("Displacement,Channel 3", "gauge_cmod_x", None),
    ],
)
def test_the_column_is_that_of_the_curve(tmp_path, titles, along, column):
    (file := tmp_path / "test.csv").write_text(text("{f},{u},{u}", f"Force,{titles}\n"))
    if column:
        assert f"against column {column}" in MeasuredFile(file).read(along).source
    else:
        with pytest.raises(pf.InputError, match="not clear which columns"):
            MeasuredFile(file).read(along)


def test_a_record_is_converted_to_the_units_that_the_case_names(tmp_path):
    (file := tmp_path / "test.csv").write_text(text("{u},{k}", "Travel (mm),Load (kN)\n"))
    record = MeasuredFile(file).read("displacement", {"length": "m", "force": "N"})
    assert record.points == pytest.approx(CURVE * [[1e-3], [1]])
    assert "'Load (kN)' times 1000" in record.source


@pytest.mark.parametrize(
    ("head", "factors"),
    [
        ("Weg,Kraft\nmm,kg", (1, 9.80665)),
        ("Travel (mils),Load (klbf)", (0.0254, 4448.2216)),
        ("Travel,Load\nmm,kilonewton", (1, 1000)),
        ("Force unit:,kN\n\nTravel,Load", (1, 1000)),
        ("Force in kN\nSpecimen 3\nTravel,Load", (1, 1000)),
        ("Units: in, lbf\nTravel,Load", (25.4, 4.4482216)),
        ("Load cell:,10,kN\nUnit number,3\nTravel,Load", (1, 1)),
        ("Travel (Channel 2),Load (Channel 1)\nmm,N", (1, 1)),
        ("Travel (mm),Load (ton)", None),
        ("Travel,Load_tons", None),
        ("Travel,Load/dyn", None),
        ("Travel,Load\nV,V", None),
        ("Travel (mm),Load (x1000 N)", None),
        ("Travel (mm),Load x 1000 (N)", None),
        ("Travel (10^-3 mm),Load (N)", None),
        ("Travel (mm),Load (kN/m)", None),
        ("Travel (%),Load (MPa)", None),
        ("Force unit:,dyn\nTravel,Load", None),
        ("Force unit:,1000 N\nTravel,Load", None),
    ],
)
def test_a_stated_unit_is_converted_or_needs_a_scale(tmp_path, head, factors):
    (file := tmp_path / "test.csv").write_text(text("{u},{f}", head + "\n"))
    units, scale = {"length": "mm", "force": "N"}, None
    if not factors:
        with pytest.raises(pf.InputError, match="names no known unit"):
            MeasuredFile(file, (1, 2)).read(None, units)
        factors = scale = (2, 3)
    record = MeasuredFile(file, (1, 2), scale).read(None, units)
    assert record.points == pytest.approx(CURVE * np.c_[list(factors)])


@pytest.mark.parametrize("signs", [(1, 1), (-1, -1), (1, -1)])
@pytest.mark.parametrize("rebound", [[-1600], [-20000], [-1900, -1700, 400]])
def test_a_rebound_does_not_mirror_the_test(signs, rebound):
    y = [*np.linspace(0, 1500, 30), *rebound, 0]
    curve = np.array([np.arange(len(y)), y])
    assert record_of(curve * np.c_[list(signs)], has_slack=False).points == pytest.approx(curve)


@pytest.mark.parametrize("start", [412.5, -0.3, 0.02])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("first", [0, 1])
def test_the_travel_is_counted_from_the_start_even_under_a_preload(start, direction, first):
    x = np.linspace(0, 1, 101)
    curve = np.array([x, np.minimum(5 * x, 1.2 - x)])[:, first:]
    record = record_of((start + direction * curve[0], curve[1]), has_slack=False)
    assert record.points == pytest.approx(curve, abs=1e-9)
    assert f"counted from {start}" in record.notices[0]
    assert record_of(curve, has_slack=False).notices == ()


@pytest.mark.parametrize("noise", [0, 2e-3])
def test_a_short_unloading_is_no_break_and_noise_is_no_unloading(noise):
    rising, back = np.linspace(0, 2, 1000), np.linspace(0, 1, 21)[1:]
    y = np.concatenate([np.minimum(40 * rising, 1.9 + rising), 3.9 * (1 - back)])
    x = np.concatenate([rising, 2 - 0.05 * back])
    x += noise * np.random.default_rng(0).normal(size=len(x))
    kept = on_envelope(np.array([x, y]))
    assert kept[:1000].mean() > 0.99
    assert y[kept][-1] > 0.75 * 3.9


@pytest.mark.parametrize(("last", "is_break"), [(0.99, True), (0.0, False)])
def test_a_break_may_recoil_a_little(last, is_break):
    rising = np.linspace(0, 1, 10)
    assert on_envelope(np.array([[*rising, last], [*rising, 0]]))[-1] == is_break


def test_a_typed_table_needs_no_last_line_end(tmp_path):
    (file := tmp_path / "test.csv").write_text("0,0\n0.1,100\n0.2,150\n0.3,80\n0.5,5")
    assert pf.read_measured(file)[1].tolist() == [0, 100, 150, 80, 5]


@pytest.mark.parametrize("lengths", [(6, 20), (20, 6)])
@pytest.mark.parametrize("cell", ["{:>9}", "{:<9}", "{};"])
@pytest.mark.parametrize("buffer", [8, 20])
def test_each_specimen_side_by_side_is_whole(tmp_path, lengths, cell, buffer):
    rows = []
    for i in range(20):
        if i % buffer == 0:
            rows += [["B1", "", "B2", ""], ["Weg", "Kraft"] * 2]
        rows.append([value if i < n else "" for n in lengths for value in (i / 4, i * n)])
    (file := tmp_path / "test.txt").write_text("".join((cell * 4).format(*r) + "\n" for r in rows))
    for columns, n in zip([(1, 2), (3, 4)], lengths, strict=True):
        assert pf.read_measured(file, columns=columns) == pytest.approx(np.c_[[0.25, n]] * range(n))


def path_through(*corners):
    """Ten points from each corner of displacement and force to the next."""
    at = np.linspace(0, len(corners) - 1, 10 * len(corners) - 9)
    return np.array([np.interp(at, range(len(corners)), each) for each in np.transpose(corners)])


SOFTENED, YIELDED = [(0, 0), (0.1, 10), (1, 3)], [(0, 0), (0.1, 8), (1, 10)]


@pytest.mark.parametrize("titles", ["", "Travel,Load"])
@pytest.mark.parametrize("test", [SOFTENED, [*SOFTENED, (0.7, 0)], [*YIELDED, (0.9, 0)]])
def test_a_return_stroke_does_not_join_two_tests(tmp_path, test, titles):
    first = path_through(*test, (0, 0))
    with (tmp_path / "test.csv").open("w") as file:
        for points in (first, first * [[1], [0.8]]):
            np.savetxt(file, points.T, delimiter=",", header=titles, comments="")
    last = first.shape[1] + bool(titles)
    with pytest.raises(pf.InputError, match=f"several tests, in lines . to {last}, "):
        pf.read_measured(tmp_path / "test.csv")


@pytest.mark.parametrize(
    "corners",
    [
        [*SOFTENED, (0, 0), (1, 3), (2, 1)],
        [*SOFTENED, (0.7, 0), (0, 0), (0.6, 0), (1, 3), (2, 1)],
        [*YIELDED, (0.9, 0), (0, 0), (0.9, 0), (1, 10), (1.02, 14), (0.9, 4), (1.1, 15)],
        [*YIELDED, (0.8, -8), (0, -10), (0.2, 10), (1, 13), (0.8, -10), (0, -13)],
        [*YIELDED, (0.8, -8), (-1, -12)],
    ],
)
def test_a_cyclic_test_is_whole(tmp_path, corners):
    np.savetxt(tmp_path / "test.txt", path_through(*corners).T)
    assert pf.read_measured(tmp_path / "test.txt") == pytest.approx(path_through(*corners))


@pytest.mark.parametrize(
    ("test", "home"),
    [
        (YIELDED, [(0.8, -9), (0, -12)]),
        (SOFTENED, [(0, -5)]),
        ([*YIELDED, (1.1, 0)], [(0.1, 0), (0, -25)]),
    ],
)
def test_a_return_stroke_may_press_the_specimen(test, home):
    record = record_of(path_through(*test, *home), has_slack=False)
    assert record.points == pytest.approx(path_through(*test))
    assert "return stroke" in record.notices[0]
