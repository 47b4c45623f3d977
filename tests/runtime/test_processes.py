"""Ranks without cells, errors on one rank, and what an import leaves behind."""

import pytest
from support import (
    block_data,
    command,
    python,
    stored_history,
)

from phasefield_ip.mesh.writer import write_msh


@pytest.mark.mpi
def test_more_ranks_than_cells(case):
    write_msh(case.parent / "block.msh", block_data((1, 2), (1.0, 2.0)))
    plastic = ["--set=material.0.yield_stress=300", "--set=loading.path=[0, 0.006]"]
    for ranks in (1, 3):
        command("run", case, "-o", case.parent / str(ranks), *plastic, ranks=ranks)
    alone, spread = (stored_history(case.parent / name)["force"] for name in "13")
    assert spread == pytest.approx(alone, rel=1e-5)


ONE_RANK_FAILS = {
    "in the solver": """
from phasefield_ip.fem.objective import Objective
if rank: Objective.gradient = lambda *_: 1 / 0
history(problem, [0, 0.004], 0.002)""",
    "as an error that is usually shared": """
from phasefield_ip.fem.objective import Objective
def refuse(*_): raise pf.InputError("not a ZeroDivisionError")
if rank: Objective.gradient = refuse
history(problem, [0, 0.004], 0.002)""",
}


@pytest.mark.mpi
@pytest.mark.parametrize("where", ONE_RANK_FAILS)
def test_an_error_on_one_rank_ends_all(where):
    start = """from support import *
import phasefield_ip.runtime.interruption as i; i._WAIT_FOR_OTHER_RANKS = 0.5
problem, rank = pulled(block((4, 8), (1.0, 2.0))), MPI.COMM_WORLD.rank"""
    assert (
        "ZeroDivisionError" in python("-c", start + ONE_RANK_FAILS[where], ranks=2, status=1).stderr
    )


def test_importing_changes_no_global_state():
    python(
        "-c",
        """
from mpi4py import MPI
import logging, signal, sys, warnings, dolfinx, gmsh
from petsc4py import PETSc
def state():
    root = logging.getLogger()
    return (PETSc.Options().getAll(), gmsh.isInitialized(), root.level, list(root.handlers),
            dolfinx.log.get_log_level(), signal.getsignal(signal.SIGTERM), sys.excepthook)
before = state()
import phasefield_ip
assert state() == before
""",
    )
