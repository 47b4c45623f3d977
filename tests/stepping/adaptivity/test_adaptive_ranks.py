"""Adaptivity on several ranks, and over many refinements."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest
from adaptive import BRITTLE, adaptive, notched, square
from mpi4py import MPI
from support import AS_GIVEN, block, history, on_ranks, pulled, python

import phasefield_ip as pf
from phasefield_ip.mesh.nested import NestedMesh


def assert_same_as_on_one_rank(problem_on, path, step):
    steps = list(pf.steps(problem_on(MPI.COMM_WORLD), pf.Loading(path, step)))
    alone = history(problem_on(MPI.COMM_SELF), path, step)
    peak = alone["force"].max()
    assert [s.force for s in steps] == pytest.approx(alone["force"], abs=2e-3 * peak)
    assert [s.row["nodes"] for s in steps] == pytest.approx(alone["nodes"], rel=0.03)
    assert steps[-1].row["nodes"] > steps[0].row["nodes"]
    topology = steps[-1].damage.function_space.mesh.topology
    cells = topology.index_map(topology.dim)
    assert cells.size_local < 1.2 * cells.size_global / MPI.COMM_WORLD.size


def users_mesh_with_ghosts():
    from dolfinx import mesh

    def problem_on(comm):
        domain = mesh.create_unit_square(comm, 4, 4, ghost_mode=mesh.GhostMode.shared_facet)
        top = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1], 1))
        tags = mesh.meshtags(domain, 1, top, 5)
        return pf.Problem(
            mesh=pf.from_dolfinx(domain, tags),
            materials=[pf.Material(**BRITTLE)],
            boundaries=[pf.Fix({"y": 0}), pf.Displacement(5, y=1.0)],
            cracks=notched(square(comm=comm)).cracks,
            adaptivity=pf.Adaptivity(cell_size=1 / 20),
            accuracy=AS_GIVEN,
        )

    assert_same_as_on_one_rank(problem_on, [0, 0.008], 0.002)


def two_cells():
    def problem_on(comm):
        return adaptive(pulled(square(1, comm=comm), BRITTLE | {"length_scale": 0.3}), 1 / 8)

    steps = list(pf.steps(problem_on(MPI.COMM_WORLD), pf.Loading([0, 0.002], 0.002)))
    alone = history(problem_on(MPI.COMM_SELF), [0, 0.002], 0.002)
    assert steps[0].row["nodes"] == alone["nodes"][0] > 4
    assert steps[0].force == pytest.approx(alone["force"][0], rel=1e-3)


def spare_communicators():
    made = []
    try:
        while len(made) < 5000:
            made.append(MPI.COMM_WORLD.Dup())
    except MPI.Exception:
        pass
    for comm in made:
        comm.Free()
    return len(made)


def many_refinements():
    def megabytes():
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    problem, refinements, memory, spare = adaptive(pulled(square(2), BRITTLE), 1 / 16), 0, [], []
    while refinements < 200:
        refinements += history(problem, [0, 1e-4], 1e-4)["refinements"].sum()
        memory.append(megabytes())
        spare.append(spare_communicators() if len(memory) % 10 == 1 else spare[-1])
    assert memory[-1] - memory[len(memory) // 4] < 10
    assert min(spare) > spare[0] - 100


def test_a_mesh_is_freed_without_the_garbage_collector():
    def meshes():
        return sum(type(each) is NestedMesh for each in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = meshes()
        rows = history(adaptive(pulled(square(2), BRITTLE), 1 / 16), [0, 1e-4], 1e-4)
        assert rows["refinements"].sum() > 1 and meshes() == before
    finally:
        gc.enable()


def test_a_users_dolfinx_mesh():
    users_mesh_with_ghosts()


@pytest.mark.long
def test_hundreds_of_refinements_leak_nothing():
    on_ranks(1, many_refinements)


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_agree_with_one_and_stay_balanced():
    on_ranks(2, users_mesh_with_ghosts)


@pytest.mark.mpi
def test_three_ranks_on_two_cells():
    on_ranks(3, two_cells)


def slanted_notch_in_3d():
    def problem_on(comm):
        mesh = block((3, 3, 1), (1.0, 1.0, 0.3), simplex=True, comm=comm)
        notch = pf.Crack([[0, 0.4, 0], [0.3, 0.4, 0], [0.3, 0.6, 0.3], [0, 0.6, 0.3]])
        return adaptive(pulled(mesh, BRITTLE, damage="AT1"), 0.07, cracks=[notch])

    assert_same_as_on_one_rank(problem_on, [0, 0.009], 0.003)


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_agree_with_one_in_3d():
    on_ranks(2, slanted_notch_in_3d)


def test_an_error_that_frees_a_mesh_leaves_later_runs_able_to_communicate():
    script = """
import faulthandler; faulthandler.dump_traceback_later(120, exit=True)
from adaptive import *
def damage(): return next(pf.steps(notched(), pf.Loading([0, 1e-3], 1e-3))).damage
try: [damage(), damage(), 1 / 0]
except ZeroDivisionError: damage()
"""
    assert "commlock" not in python("-c", script).stderr
