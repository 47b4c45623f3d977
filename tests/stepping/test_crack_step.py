"""Following a crack through snap-back."""

from dataclasses import replace

import numpy as np
import pytest
from support import DUCTILE, STEEL, bar, block, long, on_ranks, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main

YOUNG, TOUGHNESS, STRENGTH, LENGTH, WIDTH = 30e3, 0.02, 3.0, 200.0, 2.0
CONCRETE = {"young_modulus": YOUNG, "poisson_ratio": 0.0, "toughness": TOUGHNESS}
CONCRETE |= {"length_scale": 10.0, "tensile_strength": STRENGTH}


def cohesive_bar(*loads, dim=2):
    mesh = block((1, 800, 1)[:dim], (WIDTH, LENGTH, 1.0)[:dim])
    problem = bar(mesh, CONCRETE, damage="PF-CZM", split="none")
    *rollers, pull = problem.boundaries
    ends = pf.Unbreakable(["bottom", "top"])
    return replace(problem, boundaries=[*rollers, ends, *(loads or [pull])])


def followed(problem, end, step, crack_step, **solver):
    loading = pf.Loading([0, end], step, crack_step=crack_step)
    result = pf.solve(problem, loading, pf.Solver(**solver), quiet=True)
    assert result.history["kkt_residual"].max() <= 1e-6
    assert np.diff(result.history["crack_size"]).max() <= crack_step
    return result


def assert_softens_linearly(result, held=0.0):
    rows = result.history
    stress = rows["force"] / WIDTH + held
    assert stress.max() == pytest.approx(STRENGTH, rel=0.002)
    # Below this stress, 1 − α is too small for cells of ℓ/40. `make validate` has finer ones.
    falling = (rows["step"] > stress.argmax() + 1) & (stress > 0.04 * STRENGTH)
    opening = 2 * TOUGHNESS / STRENGTH * (1 - stress / STRENGTH)
    travel = stress * LENGTH / YOUNG + opening
    assert rows["displacement"][falling] == pytest.approx(travel[falling], abs=0.02 * travel.max())
    assert (np.diff(rows["displacement"][falling]) < 0).sum() > 5


@pytest.mark.parametrize(
    ("load", "end", "dim"),
    [((), 0.09, 2), *long(([pf.Traction("top", y=1.0)], 7.0, 2), ((), 0.09, 3))],
    ids=["displacement", "force", "3D"],
)
def test_a_cohesive_bar_snaps_back_as_its_closed_form(load, end, dim):
    result = followed(cohesive_bar(*load, dim=dim), end, end / 3, WIDTH / 10)
    assert_softens_linearly(result)
    assert result.summary["broken_through"] and result.summary["status"] == "completed"
    assert result.history["force"][-1] < 0.01 * result.peak_force


def test_a_held_force_stays_while_the_driven_one_reverses():
    loads = [pf.Traction("top", y=1.0), pf.Traction("top", y=1.0, amplitude=0.5)]
    loading = pf.Loading([0, 6], 2, crack_step=WIDTH / 10, stop_below=0.2)
    assert_softens_linearly(pf.solve(cohesive_bar(*loads), loading, quiet=True), held=0.5)


def notched(cells=20, material=STEEL, **more):
    problem = pulled(
        block((cells, cells), (1.0, 1.0), simplex=True),
        material | {"length_scale": 0.1},
        damage="AT1",
        split="none",
    )
    return replace(problem, cracks=[pf.Crack([(0, 0.5), (0.25, 0.5)])], **more)


def test_a_first_step_far_beyond_the_peak_of_a_cracked_plate_finds_that_peak():
    peaks = [
        pf.solve(
            notched(10), pf.Loading([0, 0.02], step, crack_step=0.1, stop_below=0.9), quiet=True
        ).peak_force
        for step in (0.002, 0.02)
    ]
    assert peaks[1] == pytest.approx(peaks[0], rel=0.01)


def imbalance(rows):
    stored = rows["elastic_energy"] + rows["fracture_energy"] + rows["plastic_energy"]
    return np.ptp(rows["external_work"] - stored) / rows["external_work"].max()


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_a_notched_plate_keeps_its_energy_balance(linear):
    rows = followed(notched(), 0.008, 0.002, 0.08, linear=linear).history
    assert imbalance(rows) < 0.02
    assert np.diff(rows["load"]).min() < 0 and rows["crack_size"][-1] > 0.5


@pytest.mark.parametrize("held", [[], [pf.Traction("top", y=10.0, amplitude=1)]], ids=["0", "held"])
def test_under_a_force_every_falling_step_grows_the_crack(held):
    """The part could also unload with no growth, which would end the run too soon."""
    problem = notched(boundaries=[pf.Fix("bottom"), pf.Traction("top", y=1.0), *held])
    loading = pf.Loading([0, 2000], 400, crack_step=0.2, stop_below=0.15)
    rows = pf.solve(problem, loading, quiet=True).history
    falling = np.diff(rows["force"]) < 0
    assert rows["force"][-1] < 0.15 * rows["force"].max()
    assert np.diff(rows["fracture_energy"])[falling].min() > 1e-4 * rows["fracture_energy"][-1]
    assert rows["iterations"].max() < 200


def test_the_mesh_follows():
    rows = followed(
        notched(4, adaptivity=pf.Adaptivity(cell_size=0.05)), 0.008, 0.002, 0.08
    ).history
    assert imbalance(rows) < 0.02 and rows["crack_size"][-1] > 0.5
    assert rows["nodes"][-1] > rows["nodes"][0]


def test_with_plasticity_the_grip_goes_back():
    problem = bar(
        block((1, 60), (0.1, 12.0)),
        DUCTILE | {"hardening_modulus": 2e3},
        damage="AT1",
        volumetric_integration="reduced",
    )
    rows = followed(problem, 0.6, 0.02, 0.01).history
    assert np.diff(rows["load"]).min() < 0 and rows["force"][-1] < 0.2 * rows["force"].max()
    assert imbalance(rows) < 0.02


def test_a_stable_crack_keeps_the_paths_steps():
    problem = pulled(block((4, 8), (1.0, 2.0)))
    plain = pf.solve(problem, pf.Loading([0, 0.004], 0.001), quiet=True).history
    rows = followed(problem, 0.004, 0.001, 1.0).history
    assert rows["force"] == pytest.approx(plain["force"]) and list(rows["path_step"]) == [
        1,
        2,
        3,
        4,
    ]


def test_a_case_resumes_in_the_middle_of_the_snap_back(case, capsys):
    def run(name, *more):
        options = ["--set=loading.crack_step=0.1", "--set=output.pictures=false", *more]
        return main(["run", str(case), "-o", str(case.parent / name), *options])

    assert run("whole") == run("parts", "--set=loading.stop_below=0.8") == 0
    stopped = len(stored_history(case.parent / "parts")["step"])
    assert run("parts", "--resume") == 0
    whole, parts = (stored_history(case.parent / name) for name in ("whole", "parts"))
    assert stopped < len(whole["step"])
    assert parts["force"] == pytest.approx(whole["force"], abs=1e-4 * whole["force"].max())
    assert main(["run", str(case), "-o", str(case.parent / "parts"), "--resume"]) == 2
    assert "crack_step cannot be added or removed" in capsys.readouterr().err


@pytest.mark.parametrize("force", [False, True], ids=["displacement", "force"])
def test_cycles_under_crack_control_keep_their_life_and_follow_the_last_snap_back(force):
    material = STEEL | {"length_scale": 0.1, "fatigue_threshold": 4.0}
    problem = bar(block((1, 40), (0.2, 2.0)), material, damage="AT1", split="none")
    *rollers, pull = problem.boundaries
    load = pf.Traction("top", y=1.15e5) if force else pull
    problem = replace(problem, boundaries=[*rollers, pf.Unbreakable(["bottom", "top"]), load])
    plain, controlled = (
        pf.solve(problem, pf.Loading([0, 0.008], 0.004, cycles=20, crack_step=size), quiet=True)
        for size in (None, 0.04)
    )
    rows, life = controlled.history, plain.summary["life"]
    assert life > 2 and controlled.summary["life"] == life and controlled.summary["broken_through"]
    early = plain.history["force"][: 4 * (life - 1)]
    assert rows["force"][: len(early)] == pytest.approx(early, abs=1e-4 * early.max())
    assert np.diff(rows["crack_size"]).max() <= 0.04 and rows["kkt_residual"].max() <= 1e-6
    assert (np.diff(rows["path_step"]) == 0).sum() > 5


def test_a_crack_that_runs_as_the_load_falls_is_followed_further_down():
    """The first peak lowers the toughness so far that the bar cannot hold the next, lower load."""
    material = STEEL | {"length_scale": 0.1, "fatigue_threshold": 2.0}
    problem = bar(block((1, 40), (0.2, 2.0)), material, damage="AT1", split="none")
    problem = replace(problem, boundaries=[*problem.boundaries, pf.Unbreakable(["bottom", "top"])])
    loading = pf.Loading([0, 0.012, 0.0115], 0.012, crack_step=0.04, stop_below=0.5)
    rows = pf.solve(problem, loading, quiet=True).history
    assert rows["max_damage"][0] == 0 and set(rows["path_step"]) == {1}
    assert rows["load"][1:].max() < 0.0115 and rows["force"][-1] < 0.5 * rows["force"][0]
    assert np.diff(rows["crack_size"]).max() <= 0.04 and rows["kkt_residual"].max() <= 1e-6


def test_refusals():
    with pytest.raises(pf.InputError, match="the history field minimises none"):
        followed(notched(), 0.01, 0.01, 0.1, scheme="staggered", irreversibility="history-field")
    with pytest.raises(pf.InputError, match="a skipped cycle has no load"):
        pf.Loading([0, 1], 1, crack_step=0.1, cycles=3, cycle_jump=True)


def on_several_ranks():
    test_a_held_force_stays_while_the_driven_one_reverses()
    test_the_mesh_follows()


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, on_several_ranks)
