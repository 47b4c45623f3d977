"""Figures for a paper."""

import re
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
from support import block, command, pulled

import phasefield_ip as pf
from phasefield_ip.cli import main

TYPED = r"_$a_$ <b> & \é"
POINTS_PER_MM = 72 / 25.4


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    (folder / "test.csv").write_text("u [mm],F [kN]\n0,0\n.001,.1\n.002,.2\n.004,.35\n.006,.1\n")
    options = {"pictures": False, "quiet": True, "units": {"force": "N", "length": "mm"}}
    problems = {name: pulled(block((2, 4), (1.0, 2.0)), damage=name) for name in ("AT1", "AT2")}
    return {
        name: pf.solve(problem, pf.Loading([0, 0.008], 0.001), output=folder / name, **options)
        for name, problem in problems.items()
    }


def arguments(runs, output, *options):
    folders = [run.folder for run in runs.values()]
    measured = folders[0].parent / "test.csv"
    return list(map(str, ["plot", *folders, "--measured", measured, "-o", output, *options]))


def test_it_draws_each_run_and_the_test_in_the_runs_units(runs):
    figure = pf.plot_curves(runs, measured=runs["AT1"].folder.parent / "test.csv")
    (axes,) = figure.axes
    *computed, measured = axes.lines
    for line, run in zip(computed, runs.values(), strict=True):
        assert line.get_ydata().tolist() == [0, *run.history["force"]]
    assert measured.get_ydata() == pytest.approx([0, 100, 200, 350, 100])
    assert len({line.get_linestyle() for line in axes.lines}) == 3
    assert [text.get_text() for text in axes.get_legend().texts] == ["AT1", "AT2", "measured"]
    assert {text.get_fontsize() for text in axes.get_yticklabels() + axes.get_xticklabels()} == {8}
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("displacement [mm]", "force [N]")


def test_the_legend_covers_no_curve_and_nothing_is_cut_off(runs):
    zigzag = [np.linspace(0, 0.008, 200), 700 * (np.arange(200) % 2)]
    figure = pf.plot_curves(runs, measured=zigzag)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_legend().get_window_extent().y0 >= axes.bbox.y1 - 1e-6
    assert all(figure.bbox.contains(*corner) for corner in axes.get_tightbbox().corners())


def test_an_svg_has_the_width_of_a_column_and_the_typed_text(runs, tmp_path):
    options = ["--labels", TYPED, "b", "--measured-label", "$1$", "--axis-labels", "$u$", "F"]
    assert main(arguments(runs, tmp_path / "new" / "f.svg", *options)) == 0
    svg = ET.parse(tmp_path / "new" / "f.svg").getroot()
    assert float(svg.get("width").removesuffix("pt")) == pytest.approx(85 * POINTS_PER_MM)
    styles = {text.text: text.get("style") for text in svg.findall(".//{*}text")}
    for typed in (TYPED, "b", "$1$", "$u$", "F"):
        assert re.search(r"\b8px", styles[typed])


def test_a_pdf_has_the_given_size_and_no_type_3_font(runs, tmp_path):
    pf.plot_curves(list(runs.values()), width=120, height=50, output=tmp_path / "f.pdf")
    data = (tmp_path / "f.pdf").read_bytes()
    size = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", data).groups()
    assert np.array(size, dtype=float) / POINTS_PER_MM == pytest.approx([120, 50])
    assert b"/FontFile2" in data and b"/Type3" not in data


def test_a_file_is_replaced_only_when_asked(runs, tmp_path, capsys):
    (mine := tmp_path / "f.pdf").write_text("mine")
    assert main(arguments(runs, mine)) == 2
    assert "--overwrite" in capsys.readouterr().err and mine.read_text() == "mine"
    assert main(arguments(runs, mine, "--overwrite")) == 0
    assert mine.read_bytes().startswith(b"%PDF") and list(tmp_path.iterdir()) == [mine]
    assert main(arguments(runs, mine / "f.pdf")) == 1


@pytest.mark.mpi
def test_two_ranks_write_it_once(runs, tmp_path):
    assert command(*arguments(runs, tmp_path / "f.pdf"), ranks=2).stdout.count("Figure:") == 1


def test_bad_input_is_refused(runs, tmp_path, capsys):
    one = runs["AT1"]
    metres = replace(one, summary=one.summary | {"units": {"force": "N", "length": "m"}})
    for given, options, cause in [
        ([], {}, "no run is given"),
        ([3], {}, "a Result or a results folder"),
        (tmp_path, {}, "not a results folder"),
        (replace(one, history={}), {}, "no step yet"),
        ({"a": one, "b": metres}, {}, "differ in their units"),
        (one, {"width": 3.3}, "width is in mm"),
        (one, {"font_size": 0}, "font_size must be positive"),
        (one, {"curve": ["load", "forc"]}, "did you mean 'force'"),
        (one, {"axis_labels": "xy"}, "two texts"),
        (one, {"measured": [1, 2, 3]}, "measured"),
        (one, {"output": tmp_path / "f.doc"}, "must end in"),
    ]:
        with pytest.raises(pf.InputError, match=cause):
            pf.plot_curves(given, **options)
    assert main(arguments(runs, tmp_path / "f.pdf", "--labels", "a", "a")) == 2
    assert "a different text for each folder" in capsys.readouterr().err
