"""Which of several nodal fields of the dilatation, and of κ, each ductile cell uses.

Both jump between materials that deform differently. One continuous field would smear that jump: the
cells on the interface would be too stiff, and a hard metal would hold back its neighbour's flow. So
such materials have fields of their own.
"""

import numpy as np
from scipy.sparse import coo_array

from ..problem.problem import Problem
from ..runtime.parallel import Indices
from .nodes import Nodes

MOST_FIELDS = {2: 4, 3: 8}
"""By dimension. With more kinds of material, as in a polycrystal, those that do not touch share a
field. Each field widens every cell's matrix."""

_DEFORMING = (
    *("young_modulus", "poisson_ratio", "bulk_modulus", "shear_modulus", "thermal_expansion"),
    *("yield_stress", "hardening_modulus", "hardening"),
)


def numbered(name: str, index: int) -> str:
    """The name of one of the fields, or of an input that each of them has."""
    return f"{name}_{index}" if index else name


def deformation_kinds(problem: Problem) -> Indices:
    """For each material, a number that it shares with those that deform alike, or −1 if it has no
    nodal dilatation."""
    model, seen, kinds = problem.model, list[tuple[object, ...]](), []
    every = model.plane == "axisymmetric" and model.volumetric_integration == "reduced"
    for material in problem.materials:
        if material.yield_stress is None and not every:
            kinds.append(-1)
            continue
        if (constants := tuple(getattr(material, name) for name in _DEFORMING)) not in seen:
            seen.append(constants)
        kinds.append(seen.index(constants))
    return np.array(kinds)


def field_count(problem: Problem) -> int:
    return min(int(deformation_kinds(problem).max()) + 1, MOST_FIELDS[problem.mesh.dim])


def plastic_field_count(problem: Problem) -> int:
    """A gradient term in every ductile material makes κ continuous."""
    ductile = [each for each in problem.materials if each.yield_stress is not None]
    if all(each.plastic_length_scale or each.eta_p for each in ductile):
        return 1
    return field_count(problem)


def cell_fields(nodes: Nodes, kinds: Indices, materials: Indices) -> Indices:
    """For each local cell, the number of its field or −1, given the `deformation_kinds`."""
    of_cells, count, most = kinds[materials], int(kinds.max()) + 1, MOST_FIELDS[nodes.mesh.dim]
    if count <= most:
        return of_cells
    corners = nodes.numbers[nodes.of_cells[of_cells >= 0]].astype(np.int64)
    own = np.unique(corners * count + of_cells[of_cells >= 0, None])
    pairs = np.unique(np.concatenate(nodes.comm.allgather(own)))
    shape = (nodes.index_map.size_global, count)
    incidence = coo_array((np.ones(len(pairs)), np.divmod(pairs, count)), shape).tocsr()
    shared_nodes = (incidence.T @ incidence).tocsr()
    # Greedy colouring, from the kind with the most neighbours on. The last entry is for −1.
    fields = np.full(count + 1, -1)
    for kind in np.argsort(-np.diff(shared_nodes.indptr), kind="stable"):
        row = slice(*shared_nodes.indptr[kind : kind + 2])
        taken = fields[shared_nodes.indices[row]]
        fields[kind] = np.bincount(taken + 1, shared_nodes.data[row], most + 1)[1:].argmin()
    return np.asarray(fields[of_cells])
