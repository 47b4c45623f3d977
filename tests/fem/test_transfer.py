"""A state on a finer mesh is the same state."""

from dataclasses import replace

import numpy as np
import pytest
from adaptive import adaptive
from support import DUCTILE, block, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.fem.transfer import NestedTransfer
from phasefield_ip.schemes.choose import discretize
from phasefield_ip.stepping.adaptivity.request import Request, refine
from phasefield_ip.stepping.checks import CheckedBody


def rough(points, like, seed):
    """Values in [0, 1] that depend on the position alone, so that all ranks agree on them."""
    waves = np.random.default_rng(seed).normal(0, 20, (points.shape[1], like[0].size))
    return (np.sin(points @ waves) ** 2).reshape(like.shape)


def distortional(potential):
    """The elastic energy without the averaged dilatation's, which changes with the mesh."""
    return potential.point.elastic_energy[0][0].degraded * potential.symbols.dx


def check_transfer(dim):
    mesh = block((3,) * dim, np.ones(dim), simplex=True, jitter=0.2)
    coarse = CheckedBody(adaptive(pulled(mesh, DUCTILE, damage="AT1")), pf.Solver()).body
    nodes, state = coarse.nodes, coarse.initial_state()
    centres = nodes.points[nodes.of_cells].mean(axis=1)
    sizes = np.where(centres[:, 0] < 0.3, 0.12, np.inf)
    mesh, ancestry = refine(nodes, Request(sizes, sizes))
    fine = discretize(coarse.formulation, pf.Solver(), mesh)
    transfer = NestedTransfer(
        coarse.nodes, fine.nodes, ancestry, fine.formulation.history_variables, "displacement"
    )

    fields = {n: 1e-2 * rough(nodes.points, v, 0) for n, v in state.fields.items()}
    fields["damage"] = (200 * fields["damage"] - 0.5).clip(0, 1)
    history = {n: 1e-3 * rough(centres, v, 1) for n, v in state.history.items()}
    increments = {n: np.stack([v, v / 2, v / 4, -v], axis=1) for n, v in fields.items()}
    state = replace(state, fields=fields, history=history, increments=increments, load=0.01)
    moved = transfer.state(state)
    assert history
    assert fine.nodes.index_map.size_global > 2 * nodes.index_map.size_global
    assert moved.load == state.load
    assert 0 <= moved.fields["damage"].min() <= moved.fields["damage"].max() <= 1
    for name, values in moved.fields.items():
        assert moved.increments[name][:, 2] == pytest.approx(values / 4, rel=1e-14, abs=0)

    # An iterate that lies on or above its bounds still does.
    point = fields | {"damage": np.maximum(fields["damage"], 0.5)}
    assert (transfer.point(point)["damage"] >= moved.fields["damage"]).all()

    # With uniform damage the quadrature is exact, so the energies must agree to round-off.
    def energies(body, start):
        point = start.fields | {"damage": np.full_like(start.fields["damage"], 0.3)}
        step = LoadStep(body, start)
        fracture = step.energy_parts(start.fields)["fracture_energy"]
        elastic = body.assembler.scalar(body.assembler.form(distortional), step.inputs(point))
        return step.energy_parts(point) | {"fracture_energy": fracture, "elastic_energy": elastic}

    assert energies(fine, moved) == pytest.approx(energies(coarse, state), rel=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_fields_bounds_increments_and_plastic_strain_move_exactly(dim):
    check_transfer(dim)


@pytest.mark.mpi
def test_transfer_on_two_ranks():
    on_ranks(2, check_transfer, 2)
