"""The four rules of the design: a mesh is replaceable, a variable is declared once, a load is an
object, and asking changes nothing.
"""

from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pytest
import ufl
from support import (
    DUCTILE,
    STEEL,
    bar,
    block,
    body_of,
    breaking_block,
    history,
    pulled,
    solve_step,
    unloaded,
)

import phasefield_ip as pf
from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.body.solution import Solution
from phasefield_ip.fem import kernels
from phasefield_ip.fem.variables import HistoryVariable
from phasefield_ip.measures.columns import measure, measure_state
from phasefield_ip.measures.stress import nodal_stress
from phasefield_ip.optimize.problem import NotConverged
from phasefield_ip.physics.fields import DAMAGE, DISPLACEMENT
from phasefield_ip.results.checkpoints import Checkpoints
from phasefield_ip.schemes.choose import choose_scheme
from phasefield_ip.schemes.effort import Recorder


def scheme_for(body, **solver):
    return closing(choose_scheme(body, pf.Solver(**solver), Recorder()))


def solutions(body, loads, **solver):
    state, found = body.initial_state(), []
    with scheme_for(body, **solver) as scheme:
        for load in loads:
            found.append(solve_step(scheme, LoadStep(body, state, load)))
            state = found[-1].as_state()
    return found


def test_a_second_mesh_derives_and_compiles_nothing_and_gives_its_own_result(monkeypatch):
    coarse, fine = block((2, 4), (1.0, 2.0)), block((5, 7), (1.5, 2.0), jitter=0.2)
    wanted = history(pulled(fine), [0, 0.004], 0.002)["force"]
    formulation = Formulation(pulled(coarse))

    def forces(mesh):
        found = solutions(Body(formulation, mesh), [0.002, 0.004])
        return [measure(solution)[1]["force"] for solution in found]

    def forbidden(*arguments):
        pytest.fail("a form was derived or compiled again")

    on_coarse = forces(coarse)
    monkeypatch.setattr(kernels, "Kernel", forbidden)
    monkeypatch.setattr(ufl, "derivative", forbidden)
    assert forces(fine) == pytest.approx(wanted, rel=1e-10)
    assert on_coarse != pytest.approx(wanted, rel=0.1)
    assert forces(coarse) == pytest.approx(on_coarse, rel=1e-10)


class SummedDamage(pf.Term):
    history = (pf.HistoryVariable("summed_damage"),)

    def update(self, at):
        return {"summed_damage": at.summed_damage + at.damage}


def test_a_new_history_variable_accumulates_and_is_checkpointed(tmp_path):
    declared = [
        HistoryVariable("at_nodes", "nodes", components=2),
        HistoryVariable("in_cells", "cells"),
    ]
    problem = replace(bar(block((2, 3), (0.2, 0.3)), STEEL), terms=[SummedDamage()])
    body = Body(Formulation(problem, declared))
    first, second = solutions(body, [3e-4, 6e-4], tolerance=1e-10)
    rng, start = np.random.default_rng(0), second.step.start
    supplied = {name: rng.random(start.history[name].shape) for name in ("at_nodes", "in_cells")}
    state = replace(second, point=second.point | supplied).as_state()
    uniform_damage = [solution.point[DAMAGE].mean() for solution in (first, second)]
    assert min(uniform_damage) > 0.01
    assert state.history["summed_damage"] == pytest.approx(sum(uniform_damage))

    Checkpoints(tmp_path, body.comm).write(2, body, state, {})
    reader = Checkpoints(tmp_path, body.comm)
    restored = reader.read(body, dict(reader.candidates())[2])
    np.testing.assert_equal(vars(restored), vars(state))
    np.testing.assert_equal({name: restored.history[name] for name in supplied}, supplied)


@dataclass(frozen=True)
class QuadraticLoad:
    unit: np.ndarray

    def values(self, load):
        return load**2 * self.unit

    def rate(self, load):
        return 2 * load * self.unit


def elastic_bar(top):
    """A unit square that stays intact, so that its stiffness is Young's modulus."""
    problem = bar(block((2, 2), (1.0, 1.0)), STEEL | {"poisson_ratio": 0.0}, damage="AT1")
    return Body(Formulation(replace(problem, boundaries=[*problem.boundaries[:-1], top])))


def test_a_prescribed_displacement_need_not_be_proportional():
    body, loads = elastic_bar(pf.Displacement("top", y=1.0)), np.linspace(0, 0.03, 7)
    body.dirichlet.displacement = QuadraticLoad(body.dirichlet.displacement.rate(0.0))
    last = solutions(body, loads[1:], tolerance=1e-10)[-1]
    limits, on_top = last.step.limits(last.objective), body.nodes.points[:, 1] > 0.999
    for bound in (limits.lower, limits.upper):
        assert last.objective.unpack(bound)[DISPLACEMENT][on_top, 1] == pytest.approx(0.03**2)
    power = STEEL["young_modulus"] * loads**2 * 2 * loads
    assert last.conjugate_force == pytest.approx(power[-1])
    assert last.work == pytest.approx(np.trapezoid(power, loads))


def test_an_applied_force_need_not_be_proportional():
    body = elastic_bar(pf.Traction("top", y=1.0))
    body.forces = QuadraticLoad(body.forces.rate(0.0))
    last = solutions(body, [4.0, 10.0], tolerance=1e-10)[-1]
    stretch = 10.0**2 / STEEL["young_modulus"]
    assert last.point[DISPLACEMENT][:, 1] == pytest.approx(stretch * body.nodes.points[:, 1])
    assert last.step.energy(last.point) == pytest.approx(-(10.0**2) * stretch / 2)
    assert last.work == pytest.approx(10.0**2 * stretch / 2)


def test_objectives_that_share_their_forms_do_not_disturb_each_other():
    body = body_of(pulled(block((3, 3), (1.0, 1.0), jitter=0.2), DUCTILE, damage="AT1"))
    (step, whole), rng = unloaded(body), np.random.default_rng(0)
    size = np.where(whole.rows_of(DAMAGE), 0.9, 5e-3)
    here, there = (whole.point_at(size * rng.random(len(size))) for _ in range(2))
    later = LoadStep(body, Solution(step, there).as_state(), 0.01)

    def evaluated(step, point):
        objective = step.objective(point)
        x = objective.start
        return objective.value(x), objective.gradient(x), objective.hessian(x).sparse[:, :]

    first = evaluated(step, here)
    kept = deepcopy((first, here, vars(step.start)))
    assert evaluated(later, here)[0] != first[0] != evaluated(step, there)[0]
    np.testing.assert_equal((first, here, vars(step.start)), kept)
    np.testing.assert_equal(evaluated(step, here), first)


def test_measuring_fetching_solvers_and_failing_leave_no_trace():
    body = Body(Formulation(breaking_block("ductile")[0]))
    state = solutions(body, [0.002, 0.004])[-1].as_state()
    before = deepcopy(vars(state))

    def answers():
        with scheme_for(body) as scheme:
            following = solve_step(scheme, LoadStep(body, state, 0.006)).as_state()
        return measure_state(body, state), nodal_stress(body, state), vars(following)

    first = deepcopy(answers())
    with scheme_for(body, max_iterations=2) as scheme:
        step = LoadStep(body, state, 0.05)
        for names in (None, [DISPLACEMENT], [DAMAGE]):
            scheme.solvers.of(step.objective(state.fields, names))
        with pytest.raises(NotConverged):
            solve_step(scheme, step)
    np.testing.assert_equal(vars(state), before)
    np.testing.assert_equal(answers(), first)
