"""Which of several nodal fields of the dilatation, and of κ, each ductile cell uses.

Both jump between materials that deform differently. One continuous field would smear that jump: the
cells on the interface would be too stiff, and a hard metal would hold back its neighbour's flow. So
such materials have fields of their own, and so have the branches of a formula that jumps.
"""

import numpy as np
from scipy.sparse import coo_array

from ..fem.nodes import Nodes
from ..problem.material import Material
from ..problem.problem import Problem
from ..runtime.parallel import Floats, Indices
from ..user_input.formulas import parsed

MOST_FIELDS = {2: 4, 3: 8}
"""By dimension. With more kinds of material, as in a polycrystal, those that do not touch share a
field. Each field widens every cell's matrix."""

_MOST_COMPARISONS = 10
"""Of one material's formulas. Each doubles the number of kinds that it may have."""

_DEFORMING = (
    *("young_modulus", "poisson_ratio", "bulk_modulus", "shear_modulus", "thermal_expansion"),
    *("yield_stress", "hardening_modulus", "hardening"),
)


def numbered(name: str, index: int) -> str:
    """The name of one of the fields, or of an input that each of them has."""
    return f"{name}_{index}" if index else name


def _branches(material: Material, points: Floats) -> tuple[Indices, int]:
    """Which branch of the material's formulas holds at each point, and how many there may be."""
    formulas = [value for name in _DEFORMING if isinstance(value := getattr(material, name), str)]
    holding = [test for text in formulas for test in parsed(text).comparisons_at(points)]
    holding = holding[:_MOST_COMPARISONS]
    branches = np.zeros(len(points), dtype=int)
    for bit, holds in enumerate(holding):
        branches += holds << bit
    return branches, 2 ** len(holding)


def _first_kinds(problem: Problem) -> tuple[list[int], int]:
    """For each material, the kind of its first branch, or −1 if it has no such field; and the
    number of kinds. Materials that deform alike share theirs."""
    model, seen, firsts, kinds, count = problem.model, list[tuple[object, ...]](), [], [], 0
    every = model.plane == "axisymmetric" and model.volumetric_integration == "reduced"
    for material in problem.materials:
        if material.yield_stress is None and not every:
            kinds.append(-1)
            continue
        if (constants := tuple(getattr(material, name) for name in _DEFORMING)) not in seen:
            seen.append(constants)
            firsts.append(count)
            count += _branches(material, np.empty((0, 3)))[1]
        kinds.append(firsts[seen.index(constants)])
    return kinds, count


def field_count(problem: Problem) -> int:
    return min(_first_kinds(problem)[1], MOST_FIELDS[problem.mesh.dim])


def plastic_field_count(problem: Problem) -> int:
    """A gradient term in every ductile material makes κ continuous."""
    ductile = [each for each in problem.materials if each.yield_stress is not None]
    if all(each.plastic_length_scale or each.eta_p for each in ductile):
        return 1
    return field_count(problem)


class DuctileKinds:
    """Each kind is given its field on the first mesh, and keeps it, since κ has a history."""

    def __init__(self, problem: Problem) -> None:
        self._materials = problem.materials
        self._firsts, self._count = _first_kinds(problem)
        self._fields: Indices | None = None

    def cell_fields(self, nodes: Nodes, materials: Indices) -> Indices:
        """For each local cell, the number of its field or −1, given the index of its material."""
        kinds = np.array(self._firsts)[materials]
        for index, material in enumerate(self._materials):
            if self._firsts[index] >= 0 and material.fields:
                cells = materials == index
                kinds[cells] += _branches(material, nodes.cell_centres[cells])[0]
        if self._count <= MOST_FIELDS[nodes.mesh.dim]:
            return kinds
        if self._fields is None:
            self._fields = _coloured(nodes, kinds, self._count)
        return np.asarray(self._fields[kinds])


def _coloured(nodes: Nodes, kinds: Indices, count: int) -> Indices:
    """A field for each kind, and a last −1. It goes greedily, from the most neighbours down."""
    corners = nodes.numbers[nodes.of_cells[kinds >= 0]].astype(np.int64)
    own = np.unique(corners * count + kinds[kinds >= 0, None])
    pairs = np.unique(np.concatenate(nodes.comm.allgather(own)))
    shape = (nodes.index_map.size_global, count)
    incidence = coo_array((np.ones(len(pairs)), np.divmod(pairs, count)), shape).tocsr()
    shared_nodes = (incidence.T @ incidence).tocsr()
    fields, most = np.full(count + 1, -1), MOST_FIELDS[nodes.mesh.dim]
    for kind in np.argsort(-np.diff(shared_nodes.indptr), kind="stable"):
        row = slice(*shared_nodes.indptr[kind : kind + 2])
        taken = fields[shared_nodes.indices[row]]
        fields[kind] = np.bincount(taken + 1, shared_nodes.data[row], most + 1)[1:].argmin()
    return fields
