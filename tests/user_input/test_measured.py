"""Measured curves, as machines and spreadsheets save them."""

import numpy as np
import pytest

import phasefield_ip as pf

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
        (text("{u},{f}", foot="0.6,\n0.7,5"), {}, "line 6 is not a row"),
        ("0,0\n1,1\n", {}, "5 or more pairs"),
        ("", {}, "no row of two or more numbers"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, content, options, message):
    (tmp_path / "test.csv").write_text(content)
    with pytest.raises(pf.InputError, match=message):
        pf.read_measured(tmp_path / "test.csv", **options)


def test_kilonewtons_with_no_scale_draw_a_warning(tmp_path):
    (tmp_path / "test.csv").write_text(text("{u},{k}", "Travel (mm),Load (kN)\n"))
    with pytest.warns(pf.Notice, match="is in kN"):
        pf.read_measured(tmp_path / "test.csv")
