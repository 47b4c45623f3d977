"""Only damaged cells are assembled again, and the Hessian is the whole one where that counts."""

from dataclasses import replace

import numpy as np
import pytest
from quadratic import problem_on, quadratic_block
from support import STEEL, on_ranks

import phasefield_ip as pf
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.fem import derivatives
from phasefield_ip.optimize.linear.system import hessian_times
from phasefield_ip.schemes.choose import discretize, formulate


def spreading_damage(split="spectral"):
    """The last spot reaches the grip. An objective in named fields is always assembled whole."""
    mesh = quadratic_block((30, 12), (2.5, 1.0), 0.3, jitter=0.2)
    grip = pf.Rigid("top", displacement={"y": 1.0})
    problem = problem_on(mesh, [pf.Fix("bottom"), grip], STEEL | {"length_scale": 0.1})
    problem = replace(problem, model=replace(problem.model, split=split))
    body = discretize(formulate(problem, pf.Solver()), pf.Solver(), mesh)
    step, points = LoadStep(body, body.initial_state(), 1e-4), body.nodes.points
    whole, original = [], derivatives.Derivatives._whole_hessian
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            derivatives.Derivatives, "_whole_hessian", lambda *a: whole.append(1) or original(*a)
        )
        for turn, centre in enumerate([(0.7, 0.3), (0.75, 0.3), (1.0, 0.4), (1.2, 0.95)]):
            damage = (0.8 - 5 * np.linalg.norm(points - centre, axis=1, keepdims=True)).clip(min=0)
            moved = 1e-4 * np.sin((2 + turn) * points[:, ::-1])
            point = step.start.fields | {"damage": damage, "displacement": moved}
            lasting, plain = step.objective(point), step.objective(point, list(body.owners))
            x = lasting.start
            counts = lasting.rows_of("displacement") | (lasting.rows_of("damage") & (x > 0))
            vector = np.random.default_rng(turn).normal(size=len(x)) * counts
            found, wanted = (hessian_times(o.hessian(x), vector)[counts] for o in (lasting, plain))
            assert found == pytest.approx(wanted, abs=1e-10 * STEEL["young_modulus"])
    body.close()
    assert len(whole) == 4 + 1


@pytest.mark.parametrize("split", ["none", "spectral"])
def test_only_the_first_hessian_is_assembled_whole(split):
    spreading_damage(split)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, spreading_damage)
