"""What a run says of all that it refined, added and chose, and its own error bar."""

from dataclasses import replace

import pytest
from support import block, pulled

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.results.error_estimate import peak_error_parts
from phasefield_ip.runtime.choices import chose
from phasefield_ip.stepping import checks
from phasefield_ip.stepping.stepper import Stepper

AT2 = 2.0


def rows(forces, energies, **columns):
    shared = {"cell_error": 0.01, "step_error": 0.002, "band_size": 0.3, "max_damage": 1} | columns
    return [
        {"step": n, "load": n, "displacement": n, "force": force, "fracture_energy": energy}
        | shared
        for n, (force, energy) in enumerate(zip(forces, energies, strict=True), start=1)
    ]


@pytest.mark.parametrize(
    ("history", "crack"),
    [
        (rows([1, 2, 0.5], [1, 1, 5]), 0.03),
        (rows([-1, -2, -0.5], [1, 1, 5]), 0.03),
        (rows([1, 2, 3], [1, 1, 1]), 0),
        (rows([2, 4, 4.5], [1, 1, 2]), 0.02),
        (rows([1, 2, 0.5], [0, 0, 5], band_size=0, max_damage=0), 0),
    ],
)
def test_the_band_counts_as_far_as_a_crack_decides_the_peak(history, crack):
    expected = {"cells": 0.01, "steps": 0.002, "crack": crack, "curves": 0.003, "strains": 0}
    assert peak_error_parts(history, AT2, 0.003, applied=False) == pytest.approx(expected)


def test_a_typed_force_has_no_error_and_no_force_has_no_bar():
    assert not any(peak_error_parts(rows([1, 2], [1, 2]), AT2, 0.003, applied=True).values())
    assert peak_error_parts(rows([1, 2], [1, 2], added=1), AT2, 0.003, applied=True)["cells"]
    assert peak_error_parts(rows([0, 0], [1, 2]), AT2, 0.003, applied=False) is None
    assert peak_error_parts([], AT2, 0.003, applied=False) is None


def test_the_account_is_said_stored_shown_and_resumed(tmp_path, capsys, monkeypatch):
    problem = pulled(block((2, 4), (2.0, 4.0), simplex=True), damage="AT1")
    problem = replace(problem, cracks=[pf.Crack([(0, 2), (0.8, 2)])], accuracy=pf.Accuracy())
    options, take = {"output": tmp_path, "pictures": False, "fields_every": 0}, Stepper.take
    with monkeypatch.context() as patch:
        patch.setattr(Stepper, "take", lambda *given: chose("a patch & a pin") or take(*given))
        pf.solve(problem, pf.Loading([0, 0.004], 0.004), **options, quiet=True)
    assert not capsys.readouterr().out

    result = pf.solve(
        problem, pf.Loading([0, 0.024], 0.004, stop_below=0.8), **options, resume=True
    )
    summary, history, said = result.summary, result.history, capsys.readouterr().out
    assert summary["chosen"].count("a patch & a pin") == 1
    assert summary["refined"]["nodes"] == [15, history["nodes"][-1]]
    assert summary["added_steps"] == sum(history.get("added", []))
    parts = summary["peak_force_error_parts"]
    assert summary["peak_force_error"] == pytest.approx(sum(parts.values()))
    # Cells of ℓ/8 to ℓ/4 at the tip would add 5 to 9% to AT1's Gc, and 0.4 of that may be left.
    assert 0.009 < parts["crack"] / result.peak_force < 0.019

    assert main(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (said.replace("&", "&amp;"), page, pf.read_result(tmp_path)._repr_html_()):
        for part in ("from 15 to", "a patch &amp; a pin", f"{result.peak_force:.5g} ±"):
            assert part in text


def test_a_run_as_given_has_no_bar(capsys):
    summary = pf.solve(pulled(block((2, 4), (1.0, 2.0))), pf.Loading([0, 1e-3], 1e-3)).summary
    assert summary["peak_force_error"] is summary["refined"] is summary["added_steps"] is None
    assert "±" not in capsys.readouterr().out


def test_check_prints_the_choices_and_no_advice_on_cells(case, capsys, monkeypatch):
    monkeypatch.setattr(checks, "load_cell", lambda body: chose("a patch"))
    assert main(["check", str(case), "--set=accuracy.as_given=false"]) == 0
    facts = {line[:11].strip(): line[12:] for line in capsys.readouterr().out.splitlines()}
    assert "a patch" in facts["chosen"] and "2%" in facts["accuracy"] and "cell size" not in facts
