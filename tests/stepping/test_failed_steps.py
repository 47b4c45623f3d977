"""Steps that fail or are impossible, and runs that end early."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from support import (
    DUCTILE,
    STEEL,
    block,
    breaking_block,
    history,
    pulled,
)

import phasefield_ip as pf
from phasefield_ip.optimize.problem import NotConverged
from phasefield_ip.problem.amplitudes import LoadLevel
from phasefield_ip.schemes.monolithic import Monolithic
from phasefield_ip.stepping.stepper import Stepper


def fail_after_solving(monkeypatch, fails):
    solve = Monolithic.solve_from

    def flaky(self, step, guess):
        solution = solve(self, step, guess)
        if fails(step):
            raise NotConverged("the residual is 1")
        return solution

    monkeypatch.setattr(Monolithic, "solve_from", flaky)


def test_a_failed_step_is_rolled_back_and_solved_in_halves(monkeypatch):
    problem, _ = breaking_block("ductile")
    wanted = history(problem, [0, 0.008], 0.001)
    fail_after_solving(monkeypatch, lambda step: step.load - step.start.load > 0.0011)
    result = pf.solve(problem, pf.Loading([0, 0.008], 0.004), quiet=True)
    assert result.history["substeps"].tolist() == [4, 4]
    assert (
        "step 2 did not converge at once, and was solved in 4 parts" in result.summary["warnings"]
    )
    for name in ("force", "external_work", "max_plastic_strain"):
        assert result.history[name] == pytest.approx(wanted[name][3::4], rel=1e-5)


def test_a_step_that_no_halving_saves_leaves_the_state_as_it_was(monkeypatch):
    fail_after_solving(monkeypatch, lambda step: step.load > 0.0071)
    stepper = Stepper(breaking_block("ductile")[0], pf.Solver(max_halvings=3))
    stepper.take(1, lambda: stepper.reach(1, LoadLevel(0.004)))
    before = deepcopy(stepper.state)
    with pytest.raises(
        pf.ConvergenceError, match=r"step 2 .* after 3 halvings .* residual is 1. Try"
    ):
        stepper.take(2, lambda: stepper.reach(2, LoadLevel(0.008)))
    np.testing.assert_equal(vars(stepper.state), vars(before))


@pytest.mark.parametrize(
    ("material", "model", "solver", "strength"),
    [
        (STEEL, {}, {}, 652),
        (STEEL, {"residual_stiffness": 0}, {}, 652),
        (STEEL, {"residual_stiffness": 1e-3}, {}, 652),
        (STEEL, {}, {"scheme": "staggered"}, 652),
        (STEEL, {}, {"scheme": "staggered", "irreversibility": "active-set"}, 652),
        (DUCTILE | {"breakable": False}, {}, {}, 346.4),
    ],
)
def test_a_traction_above_the_strength_is_reported_as_such(material, model, solver, strength):
    problem = pulled(
        block((1, 2), (0.1, 0.2)), material | {"poisson_ratio": 0}, damage="AT1", **model
    )
    rollers = [pf.Fix("bottom", ["y"]), pf.Fix("left", ["x"])]
    problem = replace(problem, boundaries=[*rollers, pf.Traction("top", y=1.0)])
    with pytest.raises(pf.ConvergenceError, match="more than the part can carry") as caught:
        history(problem, [0, 900], 300, **solver)
    held = float(str(caught.value).split("forces at load ")[1].split(",")[0])
    assert held == pytest.approx(strength, abs=300 / 2**6)


def test_stop_below_ends_the_run_after_the_break_and_not_on_unloading():
    loading = pf.Loading([0, 0.004, 0, 0.1], 0.002, stop_below=0.2)
    result = pf.solve(breaking_block("AT2")[0], loading, quiet=True)
    force = result.history["force"]
    assert (result.summary["status"], result.summary["stopped_early"]) == ("completed", True)
    assert force[-1] < 0.2 * force.max() < force[-2]
    assert len(list(pf.steps(breaking_block("AT2")[0], loading))) == len(force) > 6
