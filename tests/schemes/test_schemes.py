from dataclasses import replace

import numpy as np
import pytest
from support import DUCTILE, STEEL, block, history, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.results.history import columns, read_rows

STAGGERED = {"scheme": "staggered"}
PAPER = {"variant": "paper"}
HISTORY_FIELD = STAGGERED | {"irreversibility": "history-field"}
LAGRANGIAN = STAGGERED | {"irreversibility": "augmented-lagrangian"}
EXACT = {
    "staggered": STAGGERED,
    "active set": STAGGERED | {"irreversibility": "active-set"},
    "Lagrangian": LAGRANGIAN,
    "paper monolithic": PAPER,
    "paper staggered": PAPER | STAGGERED,
    "paper Lagrangian": PAPER | LAGRANGIAN,
}
HARDENING = DUCTILE | {"hardening_modulus": 1e5}
CASES = {
    "AT2": (STEEL, {}, [0, 0.004, 0.001, 0.005], 2e-3),
    "AT1": (STEEL, {"damage": "AT1"}, [0, 0.004, 0.002], 2e-3),
    "ductile": (HARDENING, {}, [0, 0.005, 0.004], 2.5e-3),
}


def solved(case, **solver):
    material, model, path, step = CASES[case]
    problem = pulled(block((3, 6), (1.0, 2.0), jitter=0.2), material, **model)
    # Without a notch, AT1 has no damage before its peak.
    notch = [pf.Crack([(0, 1.15), (0.4, 1.15)])] if case == "AT1" else []
    return history(replace(problem, cracks=notch), path, step, **solver)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("scheme", EXACT)
def test_exact_schemes_agree_up_to_the_peak(case, scheme):
    wanted = solved(case, tolerance=1e-9)
    # The paper's tolerance is absolute: in N and mm, and for each node.
    published_flow = case == "ductile" and "paper" in scheme
    found = solved(case, **EXACT[scheme], tolerance=1e-5 if published_flow else 1e-8)
    assert wanted["fracture_energy"][1] > wanted["fracture_energy"][0]
    assert wanted["max_plastic_strain"].any() == (case == "ductile")
    assert found["force"] == pytest.approx(wanted["force"], abs=1e-5 * wanted["force"].max())
    assert found["kkt_residual"].max() < 1e-4
    assert ("negative_modes" in found) == (scheme == "paper monolithic")


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("variant", ["tuned", "paper"])
def test_history_field_is_close_and_the_certificate_shows_it_is_not_exact(case, variant):
    wanted, found = solved(case), solved(case, **HISTORY_FIELD, variant=variant)
    assert found["force"] == pytest.approx(wanted["force"], abs=1e-2 * wanted["force"].max())
    assert np.diff(found["max_damage"]).min() > -1e-6


def test_history_field_error_shows_in_the_certificate_once_a_crack_unloads_its_flanks():
    problem = pulled(block((3, 12), (1.0, 4.0)), damage="AT1")
    rows = history(problem, [0, 0.03], 3e-3, **HISTORY_FIELD)
    assert rows["kkt_residual"][0] < 1e-6
    assert rows["kkt_residual"].max() > 1e-2
    assert 0.9 < rows["max_damage"].max() <= 1


@pytest.mark.parametrize("variant", ["tuned", "paper"])
def test_clipping_holds_damage_back_with_at1_and_changes_nothing_with_at2(variant):
    def both(case):
        return (
            solved(case, **HISTORY_FIELD, variant=variant, clip_damage=c) for c in (False, True)
        )

    bounded, clipped = both("AT1")
    assert (clipped["force"] > 1.05 * bounded["force"]).all()
    assert (clipped["fracture_energy"] > 0).all()
    bounded, clipped = both("AT2")
    assert clipped["force"] == pytest.approx(bounded["force"], rel=1e-6)


def all_schemes_agree():
    for scheme in EXACT:
        test_exact_schemes_agree_up_to_the_peak("ductile", scheme)
    for variant in ("tuned", "paper"):
        test_history_field_is_close_and_the_certificate_shows_it_is_not_exact("ductile", variant)


@pytest.mark.mpi
def test_every_scheme_on_two_ranks():
    on_ranks(2, all_schemes_agree)


@pytest.mark.parametrize("solver", [{}, STAGGERED, EXACT["active set"]])
def test_energy_never_rises(tmp_path, solver):
    problem, loading = pulled(block((4, 8), (1.0, 2.0), jitter=0.2)), pf.Loading([0, 0.012], 3e-3)
    result = pf.solve(problem, loading, pf.Solver(**solver), output=tmp_path, iteration_log=True)
    log = columns(read_rows(tmp_path / "iterations.csv"))
    counted = log["kind"] == ("sweep" if solver else "monolithic")
    assert result.history["max_damage"][-1] > 0.9
    for step, iterations in enumerate(result.history["iterations"], start=1):
        energy = log["energy"][counted & (log["step"] == step)]
        assert len(energy) == iterations
        assert np.diff(energy).max(initial=0) <= 1e-9 * energy[0]
    assert (log["kind"] == "damage").sum() == result.history["damage_iterations"].sum()


def test_published_shift_follows_algorithm_one(tmp_path):
    problem, loading = pulled(block((4, 8), (1.0, 2.0), jitter=0.2)), pf.Loading([0, 0.012], 3e-3)
    rows = pf.solve(
        problem, loading, pf.Solver(**PAPER), output=tmp_path, iteration_log=True
    ).history
    log = columns(read_rows(tmp_path / "iterations.csv"))
    shifts, expected_tests, last = log["correction"][log["kind"] == "monolithic"], 0, 0.0
    starts = set(np.cumsum(rows["iterations"]))
    for index, shift in enumerate(shifts):
        expected_tests += 1
        if shift:
            tenfolds = np.log10(shift / (1e-4 if index in starts or not last else last / 2))
            assert tenfolds == pytest.approx(round(tenfolds))
            expected_tests += 1 + round(tenfolds)
        last = shift
    assert shifts.any()
    assert rows["inertia_factorizations"].sum() == expected_tests
    assert (rows["inertia_seconds"] > 0).all()
    assert (rows["inertia_seconds"] < rows["factorization_seconds"]).all()


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"irreversibility": "history-field"}, 'needs scheme = "staggered"'),
        (PAPER | {"linear": "iterative"}, "needs the inertia"),
        ({"stabilization": False}, 'variant "paper"'),
        ({"clip_damage": True}, 'needs irreversibility "history-field"'),
        (LAGRANGIAN | {"penalty": -1}, "penalty must be positive"),
    ],
)
def test_settings_that_make_no_sense_are_refused(solver, message):
    problem = pulled(block((1, 1), (1.0, 1.0)))
    with pytest.raises(pf.InputError, match=message):
        history(problem, [0, 1e-3], 1e-3, **solver)


def test_published_sweeps_that_run_out_fail_clearly():
    with pytest.raises(pf.ConvergenceError, match="after 30 sweeps"):
        solved("ductile", max_iterations=30, tolerance=1e-8, **EXACT["paper staggered"])
