"""Bodies whose quadratic cells are chosen by the test, and stay as they are."""

from contextlib import closing
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from support import STEEL, block_data, solve_step

import phasefield_ip as pf
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.mesh.mesh import LINEAR, QUADRATIC
from phasefield_ip.mesh.nested import NestedMesh
from phasefield_ip.mesh.nested_cells import NestedCells
from phasefield_ip.schemes.choose import choose_scheme, discretize, formulate
from phasefield_ip.schemes.effort import Recorder

ELASTIC = STEEL | {"toughness": 1e9}


def quadratic_block(counts, size, share=1.0, *, jitter=0.0, comm=MPI.COMM_WORLD):
    """A block of simplices, which are quadratic up to this `share` of its width."""
    whole = None
    if not comm.rank:
        whole = NestedCells.of_root(block_data(counts, size, simplex=True, jitter=jitter))
        chosen = whole.points[whole.straight.cells, 0].mean(axis=1) < share * size[0]
        whole = replace(whole, orders=np.where(chosen, QUADRATIC, LINEAR).astype(np.int8))
    return NestedMesh.distributed(comm, whole)


def problem_on(mesh, boundaries, material=ELASTIC, plane="strain", **keys):
    model = pf.Model(damage="AT1", split="none", **({"plane": plane} if mesh.dim == 2 else {}))
    materials = [pf.Material(**material)]
    return pf.Problem(mesh=mesh, materials=materials, boundaries=boundaries, model=model, **keys)


def solutions(problem, loads=(1.0,), recorder=None, **settings):
    """The solution at each load, on the problem's own mesh."""
    solver, found = pf.Solver(**settings), []
    body = discretize(formulate(problem, solver), solver, problem.mesh)
    state = body.initial_state()
    with closing(choose_scheme(body, solver, recorder or Recorder())) as scheme:
        for load in loads:
            found.append(solve_step(scheme, LoadStep(body, state, load)))
            state = found[-1].as_state()
    return found
