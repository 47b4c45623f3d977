"""Solving on the user's own mesh for as long as that is good enough."""

from dataclasses import replace

import numpy as np

from ...body.formulation import Formulation
from ...mesh.cutting import cut_evenly
from ...mesh.data import SIMPLEX, MeshData
from ...mesh.mesh import Mesh, distribute
from ...mesh.nested import NestedMesh
from ...mesh.writer import collect
from ...problem.solver import Solver
from ...schemes.choose import formulate

_PLURALS = {
    "quadrilateral": ("quadrilaterals", "triangles"),
    "hexahedron": ("hexahedra", "tetrahedra"),
}


def in_simplices(mesh: Mesh) -> Mesh:
    """The mesh itself if it has triangles or tetrahedra."""
    if mesh.domain.topology.cell_name() not in SIMPLEX:
        return mesh
    data = collect(mesh)

    def simplices() -> MeshData:
        assert data is not None
        return cut_evenly(data).simplices

    return distribute(mesh.comm, simplices)


def cut_notice(mesh: Mesh, when: str) -> str:
    given, simplices = _PLURALS[mesh.domain.topology.cell_name()]
    return f"the {given} were cut into {simplices} {when}, to be refined"


def has_same_cells(root: NestedMesh, mesh: Mesh) -> bool:
    data, whole = collect(mesh), root.gathered()
    same = data and np.array_equal(data.points, whole.points)
    return bool(mesh.comm.bcast(same and data and np.array_equal(data.cells, whole.straight.cells)))


def with_given(root: NestedMesh, given: Mesh, same_cells: bool) -> NestedMesh:
    """The root, with the user's mesh. Simplices that are the root's can be refined as they are."""
    if same_cells and given.domain.ufl_cell().is_simplex:
        given = NestedMesh.on(given.domain, root.local)
    return replace(root, given=given)


def formulation_on(mesh: Mesh, known: Formulation, solver: Solver) -> Formulation:
    """The formulation for the cells of a mesh, given any of the same run."""
    if isinstance(mesh, NestedMesh):
        return known.of_root
    if mesh is known.problem.mesh:
        return known
    formulation = formulate(replace(known.problem, mesh=mesh), solver)
    # These are chosen once for the whole run.
    formulation.zones, formulation.bearings = known.zones, known.bearings
    formulation.in_simplices = known.of_root
    return formulation
