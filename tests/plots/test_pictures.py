"""Plots of a result, and the report."""

import csv
import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from mpi4py import MPI
from PIL import Image
from support import AS_GIVEN, DUCTILE, ROOT, STEEL, block, block_data, command, pulled

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.mesh.writer import write_msh
from phasefield_ip.plots import solid
from phasefield_ip.plots.labels import Labels
from phasefield_ip.plots.pictures import View, scalar
from phasefield_ip.results.frames import read_frame, write_frame

HOSTILE = '=1+1,"<script>alert(1)<\\script>$a_$ & é'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    def slides(self):
        return [image["alt"] for image in self.all("img") if "hidden" in image]


def solved(case, name, *options):
    assert main(["run", str(case), "-o", str(case.parent / name), "--quiet", *options]) == 0
    return case.parent / name


def notched(dim, output, depth=0.4, **options):
    corners = [(0, 0.9), (depth, 0.9)]
    if dim == 3:
        corners = [(0, 0.9, 0), (depth, 0.9, 0), (depth, 0.9, 1), (0, 0.9, 1)]
    problem = pulled(block((4, 8, 2)[:dim], (1.0, 2.0, 1.0)[:dim]))
    problem = replace(problem, cracks=[pf.Crack(corners)])
    return pf.solve(problem, pf.Loading([0, 0.02], 0.01), output=output, quiet=True, **options)


def test_a_folder_opens_as_the_result_that_wrote_it(tmp_path):
    problem = pulled(block((4, 8), (1.0, 2.0)), DUCTILE)
    fresh = pf.solve(problem, pf.Loading([0, 0.008], 0.002), output=tmp_path, quiet=True)
    opened = pf.read_result(tmp_path)
    assert opened.summary == fresh.summary
    for result in (fresh, opened):
        (curve,) = result.plot_force().axes[0].lines
        assert curve.get_ydata().tolist() == [0, *fresh.history["force"]]
        assert len(result.plot_energies().axes[0].lines) == 4
        figures = [result.plot_effort(), result.plot_crack(), result.plot_field("stress", step=2)]
        assert all(f.axes[0].get_xlabel() and f.axes[0].get_ylabel() for f in figures)
        assert "peak force" in result._repr_html_() and "<img" in result._repr_html_()
    with Image.open(opened.animate(tmp_path / "film.gif", "plastic_strain")) as film:
        assert film.n_frames == 4


def test_profile_and_von_mises_stress_of_a_uniform_bar(tmp_path):
    steel = {"young_modulus": 1e3, "poisson_ratio": 0.0, "toughness": 1e3, "length_scale": 1.0}
    problem = pulled(block((2, 4), (1.0, 2.0)), steel, damage="AT1")
    result = pf.solve(problem, pf.Loading([0, 0.01], 0.01), output=tmp_path, quiet=True)
    assert scalar(read_frame(tmp_path, 1), "stress") == pytest.approx(5)
    distance, moved = (
        result.plot_profile((0.3, 0), (0.3, 4), "displacement").axes[0].lines[0].get_data()
    )
    inside = distance < 1.999
    assert moved[inside] == pytest.approx(0.005 * distance[inside], abs=1e-8)
    assert np.isnan(moved[distance > 2.01]).all()


def test_the_deformed_shape_has_the_crack_opened(tmp_path):
    notched(2, tmp_path, depth=1.0)
    frame = read_frame(tmp_path, 2)
    shape = View.fitting([frame], "damage", 10, Labels({}), False).shape(frame)
    heights = frame.points[shape.cells, 1].mean(axis=1)
    assert len(heights) == 28 and (abs(heights - 0.875) > 0.2).all()
    assert shape.points[:, 1].max() == pytest.approx(2.2)


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda result: result.plot_field("strss"), "stress"),
        (lambda result: result.plot_field(step=1), "the nearest that has is 2"),
        (lambda result: result.plot_profile((5, 5), (6, 6)), "misses the body"),
    ],
)
def test_what_cannot_be_plotted_is_named(tmp_path, plot, message):
    with pytest.raises(pf.InputError, match=message):
        plot(notched(2, tmp_path, fields_every=2, pictures=False))


@pytest.mark.mpi
def test_a_3d_crack_is_drawn_also_under_mpirun(case):
    write_msh(case.parent / "block.msh", block_data((2, 4, 2), (1.0, 2.0, 1.0)))
    crack = "crack=[{points=[[0, 0.9, 0], [0.6, 0.9, 0], [0.6, 0.9, 1], [0, 0.9, 1]]}]"
    options = ["--set", crack, "--set=boundary.0.fix=['x', 'y', 'z']", "--set=loading.step=0.012"]
    done = command("run", case, "-o", case.parent / "out", *options, ranks=2)
    if "cannot render" in done.stderr:
        pytest.skip("this machine has no OpenGL")
    red, _, blue = np.asarray(Image.open(case.parent / "out" / "damage.png").convert("RGB")).T
    assert (red > blue + 60.0).mean() > 0.005


def test_a_crashing_renderer_costs_only_the_picture(tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("import os; os.abort()")
    monkeypatch.setattr(solid, "SCRIPT", tmp_path / "crash.py")
    result = notched(3, tmp_path / "out")
    assert result.summary["status"] == "completed"
    assert "damage.png was not drawn" in result.summary["warnings"][-1]
    assert main(["report", str(tmp_path / "out")]) == 0
    assert "cannot render" in Page(tmp_path / "out" / "report.html").text


def test_the_report_is_self_contained_and_overlays_folders(case):
    first = solved(case, "a/out")
    second = solved(case, "b/out", "--set=solver.scheme=staggered", "--set=output.fields_every=0")
    assert main(["report", str(first), str(second), "-o", str(case.parent / "both.html")]) == 0
    page = Page(case.parent / "both.html")
    links = [tag[key] for _, tag in page.tags for key in ("src", "href") if key in tag]
    assert all(link.startswith("data:") for link in links)
    assert len(page.slides()) == 6 and page.all("input")[0]["max"] == "5"
    peak = f"{pf.read_result(first).peak_force:.6g}"
    warning = pf.read_result(first).summary["warnings"][0]
    for text in ("a/out", "b/out", peak, "KKT residual", "young_modulus", "dolfinx", warning):
        assert text in page.text
    drawn = {path.name for path in (case.parent / "both-plots").iterdir()}
    assert {"force.png", "effort.png", "2-energies.png", "1-animation.gif"} <= drawn


def test_names_stay_text(case):
    folder = solved(case, f"_{HOSTILE}", f"--set=boundary.1.name={json.dumps(HOSTILE)}")
    with (folder / "history.csv").open(encoding="utf-8", newline="") as file:
        assert f"reaction_{HOSTILE}_y" in next(csv.reader(file))
    assert main(["report", str(folder), str(solved(case, "plain"))]) == 0
    page = Page(folder / "report.html")
    assert len(page.all("script")) == 1
    assert f"_{HOSTILE}" in page.text


@pytest.mark.parametrize("rows", [0, 3])
def test_the_report_of_a_killed_run(case, rows):
    folder = solved(case, "out")
    lines = (folder / "history.csv").read_text().splitlines(keepends=True)
    (folder / "history.csv").write_text("".join(lines[: rows + 1]) + lines[rows + 1][:20])
    summary = (folder / "summary.json").read_text()
    (folder / "summary.json").write_text(summary.replace("completed", "running"))
    assert main(["report", str(folder)]) == 0
    page = Page(folder / "report.html")
    assert "unfinished" in page.text
    assert len(page.slides()) == rows


def test_the_report_refuses_what_is_not_its_own(case, capsys):
    assert main(["report", str(case.parent)]) == 2
    assert "not a results folder" in capsys.readouterr().err
    folder = solved(case, "out")
    (folder / "report.html").write_text("my notes")
    assert main(["report", str(folder)]) == 2
    assert (folder / "report.html").read_text() == "my notes"
    shutil.rmtree(folder / "fields")
    assert main(["report", str(folder), "-o", str(folder / "new")]) == 0
    assert "missing or damaged" in Page(folder / "new" / "report.html").text


def test_the_chosen_curve_is_plotted_and_named(case, capsys):
    folder, chosen = case.parent / "out", '--set=output.curve=["load", "reaction_bottom_y"]'
    assert main(["run", str(case), "-o", str(folder), chosen]) == 0
    assert "Curve: reaction_bottom_y against load" in capsys.readouterr().out
    result = pf.read_result(folder)
    assert "top" in result.summary["curve"]["description"]
    (line,) = result.plot_force().axes[0].lines
    assert line.get_ydata().tolist() == [0, *result.history["reaction_bottom_y"]]
    (line,) = result.plot_force(curve=["step", "max_damage"]).axes[0].lines
    assert line.get_ydata().tolist() == result.history["max_damage"].tolist()
    assert main(["report", str(folder)]) == 0
    assert "reaction_bottom_y against load" in Page(folder / "report.html").text
    assert main(["report", str(folder), "--curve", "step", "force"]) == 0
    assert "force against step (force: " in Page(folder / "report.html").text
    assert main(["report", str(folder), "--curve", "step", "forse"]) == 2
    assert "did you mean 'force'" in capsys.readouterr().err


def test_a_wrong_curve_is_refused_before_solving_with_the_columns(case, capsys):
    wrong = '--set=output.curve=["load", "reaction_top_x"]'
    assert main(["check", str(case), wrong]) == 2
    assert main(["run", str(case), "-o", str(case.parent / "out"), wrong]) == 2
    assert not (case.parent / "out").exists()
    offered = capsys.readouterr().err.split("Its columns are ")[-1].split(";")[0].split(", ")
    written = pf.read_result(solved(case, "out", "--set=output.pictures=false")).history
    assert set(offered) == set(written) - {"negative_modes"}
    assert main(["check", str(case), "--set=output.curve=force"]) == 2
    assert "must name two columns" in capsys.readouterr().err


def test_the_report_leads_with_the_crack_and_overlays_a_test(case):
    folder = solved(case, "out", f"--set=output.units={{length='mm', force={json.dumps(HOSTILE)}}}")
    rows = "".join(f"{i / 1e3},{i * 50}\n" for i in range(9))
    case.with_name("test.csv").write_text(f"Travel,Load <b>\n{rows}0,0\n")
    plain = main(["report", str(folder)]), (folder / "report-plots" / "force.png").read_bytes()
    overlaid = main(["report", str(folder), "--measured", str(case.with_name("test.csv"))])
    assert plain[0] == overlaid == 0
    assert plain[1] != (folder / "report-plots" / "force.png").read_bytes()
    text = Page(folder / "report.html").text
    assert text.index("The crack") < text.index("The curve") < text.index("Certificate")
    assert "column 2 'Load <b>' against column 1 'Travel', lines 2 to 10" in text
    assert "the return stroke, from line 11 on, is left out" in text
    axes = pf.read_result(folder).plot_force().axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("displacement [mm]", f"force [{HOSTILE}]")


def test_a_small_crack_is_framed_with_its_supports_loads_and_regions(tmp_path):
    problem = pf.Problem(
        mesh=block((40, 4), (20.0, 2.0)),
        materials=[pf.Material(**STEEL), pf.Material(**STEEL, region={"x": [15, 20]})],
        boundaries=[pf.Fix("left"), pf.Traction("right", x=1.0)],
        cracks=[pf.Crack([(5.2, 0), (5.2, 0.6)])],
        accuracy=AS_GIVEN,
    )
    pf.solve(problem, pf.Loading([0, 2], 1), output=tmp_path, quiet=True, pictures=False)
    frame, result = read_frame(tmp_path, 2), pf.read_result(tmp_path)
    assert (frame.sketch.supports[:, 0, 0] == 0).all() and len(frame.sketch.supports) > 1
    assert {tuple(load[:, 0]) for load in frame.sketch.loads} == {(20, 1)}
    assert frame.sketch.borders[..., 0] == pytest.approx(np.full((4, 2), 15))
    left, right = result.plot_crack().axes[1].get_xlim()
    assert 3 < left < 5 < 5.5 < right < 7.5
    lines = result.plot_energies().axes[0].lines
    elastic, work, new_crack = (line.get_ydata() for line in lines)
    assert elastic + new_crack == pytest.approx(work, rel=1e-3)
    assert scalar(frame, "stress_xx")[frame.points[:, 0] > 12] == pytest.approx(2, rel=0.01)


def test_a_3d_crack_can_be_turned_in_the_page(tmp_path, monkeypatch):
    notched(3, tmp_path, pictures=False)
    monkeypatch.setattr(solid, "SCRIPT", tmp_path / "no renderer")
    assert main(["report", str(tmp_path)]) == 0
    scene = json.loads(Page(tmp_path / "report.html").all("canvas")[0]["data-scene"])
    assert np.shape(scene["triangles"])[1:] == (3, 3) and len(scene["lines"]) == 4 * (4 + 8 + 2)


def test_any_field_and_any_energy_is_plotted_by_its_name(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "format-1", tmp_path / "out")
    for step in (1, 2):
        frame = read_frame(folder, step)
        frame.arrays["solute_content"] = -frame.points[:, 0]
        frame.arrays["flux"] = np.tile([3.0, 4.0], (len(frame.points), 1))
        write_frame(folder, step, frame, MPI.COMM_SELF)
    result = pf.read_result(folder)
    result.summary["units"] = {"solute_content": "ppm"}
    result.history["foundation_energy"] = np.array([1.0, 2.0])
    key = result.plot_field("solute_content").axes[0].child_axes[0]
    assert key.get_ylabel() == "solute content [ppm]"
    assert key.get_ylim() == (-frame.points[:, 0].max(), 0)
    axes = result.plot_profile(*frame.points[frame.cells[0, :2], :2], "flux").axes[0]
    assert axes.get_ylabel() == "flux magnitude"
    assert np.nanmax(axes.lines[0].get_ydata()) == pytest.approx(5)
    assert "foundation energy" in [
        t.get_text() for t in result.plot_energies().axes[0].legend_.texts
    ]
    with Image.open(result.animate(tmp_path / "film.gif", "solute_content")) as film:
        assert film.n_frames == 2
    assert main(["report", str(folder)]) == 0
    assert (folder / "report-plots" / "solute_content.png").exists()
