"""Gauges in a run: the case file, the curve, resuming and adaptivity."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import AS_GIVEN, CASE, DUCTILE, ROOT, STEEL, bar, block, history, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main

GAUGE = '\n[[gauge]]\nname = "clip"\nat = "top"\nminus = [0.3, 0]\n'
SHORT, QUIET = "--set=loading.path=[0, 0.004]", "--set=output.pictures=false"
CURVE = '--set=output.curve=["gauge_clip_y", "crack_size"]'


def run(case, *options):
    return main(["run", str(case), "-o", str(case.parent / "out"), *options])


def test_a_gauge_is_an_axis_and_the_stored_case_reruns_it(case):
    case.write_text(CASE + GAUGE)
    out = case.parent / "out"
    assert run(case, SHORT, CURVE) == 0
    assert pf.read_result(out).summary["curve"]["x"] == "gauge_clip_y"
    assert run(out / "case.toml", QUIET) == 0
    for rows in map(stored_history, (out, out / "out")):
        assert [name for name in rows if "gauge" in name] == ["gauge_clip_x", "gauge_clip_y"]
        assert rows["gauge_clip_y"] == pytest.approx(rows["load"])


def test_check_refuses_a_gauge_outside_the_body(case, capsys):
    case.write_text(CASE + GAUGE.replace("0.3", "30"))
    assert main(["check", str(case)]) != 0
    assert "at a distance of 29;" in capsys.readouterr().err


def test_gauges_may_come_and_go_on_resuming_but_not_change(case, capsys):
    out = case.parent / "out"
    assert run(case, SHORT, QUIET) == 0
    assert "gauge" not in (out / "case.toml").read_text()
    case.write_text(CASE + GAUGE)
    assert run(case, SHORT, CURVE, "--resume") == 0
    assert run(case, "--set=loading.path=[0, 0.008]", CURVE, "--resume") == 0
    case.write_text(CASE + GAUGE.replace("0.3", "0.4"))
    assert run(case, QUIET, "--resume") != 0
    assert "gauge.clip.minus was [0.3, 0.0] and is [0.4, 0.0]" in capsys.readouterr().err
    case.write_text(CASE)
    (out / "checkpoints" / "history.journal").unlink()
    assert run(case, QUIET, "--resume") == 0
    wanted = [np.nan, np.nan, 0.006, 0.008, np.nan, np.nan]
    assert stored_history(out)["gauge_clip_y"] == pytest.approx(wanted, nan_ok=True)


def test_a_folder_without_crack_size_resumes_again_and_again(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "out")
    job = ["run", str(folder / "case.toml"), "-o", str(folder), QUIET, "--resume"]
    assert main([*job, "--set=loading.path=[0, 0.006, 0.002]"]) == 0
    (folder / "checkpoints" / "history.journal").unlink()
    assert main([*job, "--set=loading.path=[0, 0.006, 0.002, 0.004]"]) == 0
    sizes = stored_history(folder)["crack_size"]
    assert np.isnan(sizes[:2]).all() and np.isfinite(sizes[2:]).all()


def test_a_gauge_follows_a_bar_that_yields():
    problem = bar(block((2, 4), (1.0, 2.0)), DUCTILE, damage="AT1")
    rows = history(replace(problem, gauges=[pf.Gauge("a", [0.3, 0.7])]), [0, 0.006], 0.003)
    assert rows["max_plastic_strain"][-1] > 0
    assert rows["gauge_a_y"] == pytest.approx(0.35 * rows["load"], rel=1e-4)


def test_an_adaptive_run_measures_the_crack_that_cuts_the_ligament():
    length_scale = 0.06
    problem = pf.Problem(
        mesh=block((6, 6), (1.0, 1.0), simplex=True),
        materials=[pf.Material(**STEEL | {"length_scale": length_scale})],
        boundaries=[pf.Fix("bottom"), pf.Displacement("top", x=0.0, y=1.0)],
        cracks=[pf.Crack([(0, 0.5), (0.3, 0.5)])],
        gauges=[
            pf.Gauge("clip", [0.9, 0.9], minus="bottom"),
            pf.Gauge("tip", {"x": [0.1, 0.7], "y": [0.2, 0.8]}, advance=[1, 0]),
        ],
        adaptivity=pf.Adaptivity(cell_size=length_scale / 2),
        accuracy=AS_GIVEN,
    )
    rows = history(problem, [0, 0.008], 0.002)
    assert rows["nodes"][-1] > rows["nodes"][0]
    assert rows["crack_size"][-1] == pytest.approx(0.7, abs=1.5 * length_scale)
    assert rows["crack_size"][0] == 0
    assert rows["gauge_clip_y"][-1] == pytest.approx(0.008, rel=0.01)
    assert np.isnan(rows["gauge_tip_G"][-1]), "the tip has left the region"
    uniform = replace(problem, mesh=block((40, 40), (1.0, 1.0), simplex=True), adaptivity=None)
    wanted = history(uniform, [0, 0.002], 0.002)["gauge_tip_G"][0]
    assert rows["gauge_tip_G"][0] == pytest.approx(wanted, rel=0.05)
