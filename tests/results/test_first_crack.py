"""The load and the force at the first crack."""

import json
from dataclasses import replace
from math import nan, sqrt

import pytest
from support import ROOT, STEEL, bar, block, pulled

import phasefield_ip as pf
from phasefield_ip.results.first_crack import first_crack

E, GC, LENGTH = 210e3, 2.7, 0.1
STRENGTHS = {
    "AT1": sqrt(3 * E * GC / (8 * LENGTH)),
    "AT2": sqrt(27 * E * GC / (256 * LENGTH)),
    "PF-CZM": 500.0,
}


@pytest.mark.parametrize("model", STRENGTHS)
def test_a_bar_cracks_at_its_strength(model, tmp_path):
    strength = STRENGTHS[model]
    strain = strength / E * (16 / 9 if model == "AT2" else 1)
    material = STEEL | {"poisson_ratio": 0.0, "length_scale": LENGTH}
    if model == "PF-CZM":
        material["tensile_strength"] = strength
    # A slight weakness in the middle places the crack.
    material["young_modulus"] = f"{E} * (1 - 0.002 * exp(-100 * (y - 0.5)**2))"
    problem = bar(block((1, 50), (0.02, 1.0)), material, damage=model, split="none")
    loading = pf.Loading(
        [0, 0.9 * strain, 1.1 * strain, 2 * strain], [0.3 * strain, 0.005 * strain, 0.1 * strain]
    )
    result = pf.solve(problem, loading, output=tmp_path, pictures=False, fields_every=0, quiet=True)
    assert result.first_crack_force == pytest.approx(0.02 * strength, rel=0.01)
    assert result.first_crack_load == pytest.approx(strain, rel=0.01)
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert stored["first_crack_force"] == pf.read_result(tmp_path).first_crack_force
    assert result.history["load"][stored["first_crack_step"] - 1] == stored["first_crack_load"]
    assert "first crack" in result._repr_html_()


@pytest.mark.parametrize("cells", [8, 16])
@pytest.mark.parametrize("model", STRENGTHS)
def test_an_initial_crack_counts_only_once_it_grows(model, cells, tmp_path):
    material = STEEL | {"length_scale": 0.125}
    if model == "PF-CZM":
        material["tensile_strength"] = 600.0
    mesh = block((cells, cells), (1.0, 1.0), simplex=True, jitter=0.2)
    cracks = [pf.Crack([(0, 0.51), (0.4, 0.51)])]
    problem = replace(pulled(mesh, material, damage=model), cracks=cracks)
    options = {"output": tmp_path, "pictures": False, "quiet": True, "resume": True}
    early = pf.solve(problem, pf.Loading([0, 0.002], 0.001), **options)
    assert early.first_crack_force is early.first_crack_load is None
    assert pf.read_result(tmp_path).first_crack_force is None
    late = pf.solve(problem, pf.Loading([0, 0.002, 0.008], 0.001), **options)
    assert late.first_crack_force == late.peak_force


def step_of(forces, sizes, **columns):
    steps = range(1, len(forces) + 1)
    table = {"step": steps, "load": steps, "fracture_energy": steps}
    table |= {"force": forces, "crack_size": sizes} | columns
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    return first_crack(rows, has_initial_crack=False).get("step")


def test_only_a_fall_that_the_damage_causes_is_traced_back():
    assert step_of([1, 2, 3, 4], [0, 1, 2, 3]) == 2
    assert step_of([1, 3, 2, 0, 9], [0, 0, 0, 1, 1]) == 2
    assert step_of([-1, -3, -2, 0], [0, 0, 0, 1]) == 2
    assert step_of([0, 0, 0], [0, 0, 1]) == 3
    assert step_of([5, 3, 0], [0, 0, 1], fracture_energy=[0, 0, 1]) == 2
    assert step_of([5, -3, 0], [0, 0, 1], load=[1, -1, -2]) == 2
    assert step_of([3, 2, 1], [0, 0, 1], largest_force=[3, 2, 1]) == 3
    assert step_of([1, 2], [1, 2]) == 1
    assert step_of([1, 2], [0, 0]) is step_of([1, 2], [nan, 1]) is step_of([], []) is None


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/data/format-1*")), ids=lambda p: p.name)
def test_folders_of_earlier_releases_have_it_or_none(folder):
    result = pf.read_result(folder)
    assert result.first_crack_force in [None, *result.history["force"]]
    assert isinstance(result.crack_paths(), list)
