"""Zones: the ductile or rubbery cells that share one nodal field of the dilatation, and one of κ.

Both jump between materials that deform differently. One continuous field would smear that jump: the
cells on the interface would be too stiff, and a hard metal would hold back its neighbour's flow. So
such materials are zones of their own, and so are the branches of a formula that jumps.
"""

from typing import Any

import numpy as np
import ufl
from scipy.sparse import coo_array

from ..fem.nodes import Nodes
from ..fem.symbols import Symbols
from ..problem.constants import Expr
from ..problem.material import Material
from ..problem.problem import Problem
from ..runtime.parallel import Floats, Indices
from ..user_input.formulas import names_position, parsed

ZONE = "zone"
"""The name of the symbol that holds each cell's zone, or −1."""

_MOST_ZONES = {2: 4, 3: 8}
"""The most zones, by dimension, as each widens every cell's matrix. With more metals, as in a
polycrystal, those that do not touch share a zone."""

_MOST_COMPARISONS = 10
"""The most comparisons that count in one material's formulas. Each doubles its branches."""

_DEFORMING = (
    *("young_modulus", "poisson_ratio", "bulk_modulus", "shear_modulus"),
    *("yield_stress", "hardening_modulus", "hardening"),
)


def in_zone(symbols: Symbols, index: Expr) -> Expr:
    """1 in the cells of this zone, and else 0."""
    return ufl.conditional(ufl.eq(symbols.coefficient(ZONE, "cells"), index), 1, 0)


def in_own_zone(symbols: Symbols, zoned: Expr) -> Expr:
    """The component of a zoned scalar that belongs to the cell's own zone."""
    if not zoned.ufl_shape:
        return zoned
    return sum(in_zone(symbols, index) * part for index, part in enumerate(zoned))


def _deforming(problem: Problem, material: Material) -> list[Any]:
    """The constants that decide how a material deforms."""
    added = (name for name, constant in problem.declared_constants.items() if constant.deforms)
    return [getattr(material, name, None) for name in (*_DEFORMING, *added)]


def _branches(constants: list[Any], points: Floats) -> tuple[Indices, int]:
    """Which branch of a material's formulas holds at each point, and how many there may be."""
    formulas = [value for value in constants if isinstance(value, str) and names_position(value)]
    holding = [test for text in formulas for test in parsed(text).comparisons_at(points)]
    holding = holding[:_MOST_COMPARISONS]
    branches = np.zeros(len(points), dtype=int)
    for bit, holds in enumerate(holding):
        branches += holds << bit
    return branches, 2 ** len(holding)


def has_zone(problem: Problem, material: Material) -> bool:
    """Whether a material has a nodal dilatation, wherever the kinematics use one."""
    model = problem.model
    asked = model.plane == "axisymmetric" and model.volumetric_integration == "reduced"
    locks = material.nearly_incompressible and problem.unlocks and not problem.accuracy.as_given
    return material.yield_stress is not None or asked or (locks and model.plane != "stress")


def _first_metals(problem: Problem) -> tuple[list[int], int]:
    """The index of each material's first metal, or −1 if it needs no zone; and the count of metals.

    A metal is one branch of a material's formulas, and materials that deform alike share theirs.
    """
    seen, firsts, metals, count = list[list[Any]](), [], [], 0
    for material in problem.materials:
        if not has_zone(problem, material):
            metals.append(-1)
            continue
        if (constants := _deforming(problem, material)) not in seen:
            seen.append(constants)
            firsts.append(count)
            count += _branches(constants, np.empty((0, 3)))[1]
        metals.append(firsts[seen.index(constants)])
    return metals, count


def zone_count(problem: Problem) -> int:
    return min(_first_metals(problem)[1], _MOST_ZONES[problem.mesh.dim])


class Zones:
    """The zone of each metal. It is chosen on the first mesh and kept, since κ has a history."""

    def __init__(self, problem: Problem) -> None:
        self._constants = [_deforming(problem, material) for material in problem.materials]
        self._firsts, self._count = _first_metals(problem)
        self._zones: Indices | None = None

    def of_cells(self, nodes: Nodes, materials: Indices) -> Indices:
        """The zone of each local cell, or −1, given the index of its material."""
        metals = np.array(self._firsts)[materials]
        for index, constants in enumerate(self._constants):
            if self._firsts[index] >= 0:
                cells = materials == index
                metals[cells] += _branches(constants, nodes.cell_centres[cells])[0]
        if self._count <= _MOST_ZONES[nodes.mesh.dim]:
            return metals
        if self._zones is None:
            self._zones = _coloured(nodes, metals, self._count)
        return np.asarray(self._zones[metals])


def _coloured(nodes: Nodes, metals: Indices, count: int) -> Indices:
    """A zone for each metal, then −1: a greedy graph colouring, from the most neighbours down."""
    corners = nodes.numbers[nodes.of_cells[metals >= 0]].astype(np.int64)
    own = np.unique(corners * count + metals[metals >= 0, None])
    pairs = np.unique(np.concatenate(nodes.comm.allgather(own)))
    shape = (nodes.index_map.size_global, count)
    incidence = coo_array((np.ones(len(pairs)), np.divmod(pairs, count)), shape).tocsr()
    shared_nodes = (incidence.T @ incidence).tocsr()
    zones, most = np.full(count + 1, -1), _MOST_ZONES[nodes.mesh.dim]
    for metal in np.argsort(-np.diff(shared_nodes.indptr), kind="stable"):
        row = slice(*shared_nodes.indptr[metal : metal + 2])
        taken = zones[shared_nodes.indices[row]]
        zones[metal] = np.bincount(taken + 1, shared_nodes.data[row], most + 1)[1:].argmin()
    return zones
