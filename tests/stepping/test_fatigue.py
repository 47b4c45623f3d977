"""Fatigue, cycle by cycle and with cycles skipped."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import DUCTILE, STEEL, bar, block, long, on_ranks, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main

YOUNG, CRITICAL = STEEL["young_modulus"], 3 * STEEL["toughness"] / (16 * STEEL["length_scale"])
ENERGY = CRITICAL / 9
STRESS = (2 * YOUNG * ENERGY) ** 0.5


def life(threshold, path, dim=2, **loading):
    """Of a bar under a force, which fails as soon as it is damaged."""
    material = STEEL | {"poisson_ratio": 0.0, "fatigue_threshold": threshold}
    problem = bar(block((1, 2, 1)[:dim], (1.0,) * dim), material, damage="AT1")
    problem = replace(problem, boundaries=[*problem.boundaries[:-1], pf.Traction("top", y=STRESS)])
    result = pf.solve(problem, pf.Loading(path, 1, **loading), quiet=True)
    assert result.summary["status"] == "completed"
    return result.summary["life"], result.history


@pytest.mark.parametrize("dim", [2, 3])
def test_a_bar_lives_as_its_closed_form(dim):
    found, rows = life(10.05 * ENERGY, [0, 1], dim, cycles=100)
    assert found in (51, 52)  # 5 α_T / ψ = 50.25
    assert list(rows["cycle"][:4]) == [1, 1, 2, 2]


@pytest.mark.parametrize(("path", "gain"), [([0, 1], 1), ([0.5, 1, 0.5], 0.75)])
def test_half_a_million_cycles_take_few_rows(path, gain):
    found, rows = life(1e5 * ENERGY, path, cycles=10**7, cycle_jump=True)
    assert found == pytest.approx(5e5 / gain, rel=0.003)
    assert len(rows["cycle"]) < 60


def test_reversed_loading_gains_in_compression_too():
    """With ν = 0, two thirds of a compressed bar's energy are deviatoric."""
    found, _ = life(1e3 * ENERGY, [0, 1, -1, 0], cycles=10**5, cycle_jump=True)
    assert found == pytest.approx(5e3 / (1 + 2 / 3), rel=0.003)


def test_a_part_that_outlasts_the_cycles_has_no_life():
    found, rows = life(1e5 * ENERGY, [0, 1], cycles=1000, cycle_jump=True)
    assert found is None and rows["cycle"][-1] == 1000


@pytest.mark.long
def test_skipping_cycles_keeps_the_life_of_a_notched_plate_on_an_adaptive_mesh():
    material = STEEL | {"length_scale": 0.15, "fatigue_threshold": 15.0}
    problem = replace(
        pulled(block((3, 3), (1.0, 1.0), simplex=True), material, damage="AT1", split="none"),
        boundaries=[pf.Fix("bottom", ["y"]), pf.Fix({"x": 0, "y": 0}), pf.Displacement("top", y=1)],
        cracks=[pf.Crack([(0, 0.5), (0.3, 0.5)])],
        adaptivity=pf.Adaptivity(cell_size=0.075),
    )
    each, skipping = (
        pf.solve(problem, pf.Loading([0, 0.002], 0.002, cycles=999, cycle_jump=jump), quiet=True)
        for jump in (False, True)
    )
    assert skipping.summary["life"] == pytest.approx(each.summary["life"], rel=0.03)
    assert len(skipping.history["cycle"]) < each.summary["life"] / 2


@pytest.mark.parametrize("jump", [*long("false"), "true"])
def test_a_case_resumes_with_more_cycles_and_stores_few_fields(case, jump, capsys):
    def run(name, cycles, *more):
        keys = ["loading.path=[0, 0.002]", f"loading.cycles={cycles}", f"loading.cycle_jump={jump}"]
        keys += ["material.0.fatigue_threshold=1", "output.pictures=false"]
        arguments = [*more, *(f"--set={key}" for key in keys)]
        assert main(["run", str(case), "-o", str(case.parent / name), *arguments]) == 0
        return json.loads((case.parent / name / "summary.json").read_text())["life"]

    assert run("parts", 8) is None
    found = run("whole", 500)
    assert run("parts", 500, "--resume") == pytest.approx(found, abs=1)
    assert f"failed in cycle {found}" in capsys.readouterr().out
    stored = list((case.parent / "whole" / "fields").glob("*.pvtu"))
    assert len(stored) < 12 < len(stored_history(case.parent / "whole")["step"])


def test_plastic_cycles_wear_a_bar_out():
    problem = bar(block((1, 1), (1.0, 1.0)), DUCTILE | {"fatigue_threshold": 1.0}, damage="AT1")
    loading = pf.Loading([0, 0.003, -0.003, 0], 0.001, cycles=4)
    fatigued = pf.solve(problem, loading, quiet=True).history
    plain = pf.solve(replace(problem, materials=[pf.Material(**DUCTILE)]), loading, quiet=True)
    assert np.all(fatigued["max_damage"] >= plain.history["max_damage"][: len(fatigued["step"])])
    assert fatigued["max_damage"][-1] > plain.history["max_damage"][-1] + 0.1


def low_cycle_fatigue(mesh, **loading):
    """The plastic work of reversed cycles drives the damage."""
    problem = pulled(mesh, DUCTILE | {"toughness": 250.0}, damage="AT1")
    keys = {"cycles": 999, "stop_below": 0.7} | loading
    return problem, pf.Loading([0, 0.006, -0.006, 0], 0.006, **keys)


def test_skipping_plastic_cycles_keeps_the_life_and_the_plastic_work():
    each, skipping = (
        pf.solve(*low_cycle_fatigue(block((2, 2), (1.0, 2.0)), cycle_jump=jump), quiet=True)
        for jump in (False, True)
    )
    assert skipping.summary["life"] == pytest.approx(each.summary["life"], rel=0.03)
    assert np.diff(skipping.history["cycle"]).max() >= 8
    for column in ("max_plastic_strain", "plastic_energy"):
        assert skipping.history[column][-1] == pytest.approx(each.history[column][-1], rel=0.03)


@pytest.mark.parametrize("adaptive", [False, *long(True)])
def test_skipped_plastic_cycles_resume_with_their_change_per_cycle(tmp_path, adaptive):
    def run(cycles, **options):
        mesh = block((2, 2), (1.0, 2.0), simplex=adaptive)
        problem, loading = low_cycle_fatigue(mesh, cycles=cycles, cycle_jump=True)
        problem = replace(problem, adaptivity=pf.Adaptivity(cell_size=0.25) if adaptive else None)
        return pf.solve(problem, loading, quiet=True, pictures=False, **options).history

    whole = run(24)
    run(int(whole["cycle"][3]), output=tmp_path)
    parts = run(24, output=tmp_path, resume=True)
    assert list(parts["cycle"]) == list(whole["cycle"]) and np.diff(whole["cycle"])[3:].max() > 2
    assert parts["max_plastic_strain"] == pytest.approx(whole["max_plastic_strain"], rel=1e-4)


class Wear(pf.Term):
    """It adds up the squared changes of the strain, and gives their integral as a column."""

    history = (pf.HistoryVariable("wear"), pf.HistoryVariable("last_strain"))

    def update(self, at):
        strain = at.strain[1, 1]
        return {"wear": at.wear + (strain - at.last_strain) ** 2, "last_strain": strain}

    def columns(self, at):
        return {"total_wear": at.wear}


def test_a_users_history_variable_is_carried_over_skipped_cycles():
    problem = replace(bar(block((1, 1), (1.0, 1.0)), STEEL, damage="AT1"), terms=[Wear()])
    loading = pf.Loading([0, 1e-3], 1, cycles=10**4, cycle_jump=True)
    rows = pf.solve(problem, loading, quiet=True).history
    assert len(rows["cycle"]) < 20
    assert rows["total_wear"] == pytest.approx(2e-6 * (rows["cycle"] - 1), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("loading", "message"),
    [
        ({"cycle_jump": True}, "cycle_jump needs cycles"),
        ({"cycles": 10**7}, "Set cycle_jump"),
        ({"cycles": 0}, "at least 1"),
        ({"cycles": 5, "cycle_jump": True}, "needs a material with a fatigue_threshold"),
    ],
)
def test_refusals(loading, message):
    with pytest.raises(pf.InputError, match=message):
        pf.solve(pulled(block((1, 1), (1.0, 1.0))), pf.Loading([0, 1], 1, **loading))


def on_several_ranks(folder):
    test_half_a_million_cycles_take_few_rows([0, 1], 1)
    test_skipped_plastic_cycles_resume_with_their_change_per_cycle(folder, adaptive=False)


@pytest.mark.mpi
def test_on_two_ranks(tmp_path):
    on_ranks(2, on_several_ranks, str(tmp_path))
