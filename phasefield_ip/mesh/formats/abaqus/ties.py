"""Ties between nodes at one position, which are honoured by making them one node."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from ....errors import InputError
from .body import Body
from .cards import Card
from .links import Link
from .surfaces import Surfaces

type Pair = tuple[int, int]

_OPTIONS = {"name", "adjust", "type", "positiontolerance", "norotation", "nothickness"}
"""None of them matters where the nodes coincide."""


def tied_pairs(card: Card, instance: str, surfaces: Surfaces, body: Body) -> list[Pair]:
    """The rows that a `*Tie` joins. One surface of each pair may reach beyond the other."""
    if unknown := set(card.options) - _OPTIONS:
        raise InputError(f"the option {min(unknown)} is not supported")
    pairs: list[Pair] = []
    for first, second, *_ in filter(any, card.lines):
        slaves, masters = (
            np.array(sorted(surfaces.rows(surfaces.find(name, instance), body)), dtype=int)
            for name in (first, second)
        )
        if not len(slaves) or not len(masters):
            raise InputError(f"{first} and {second} are not both surfaces of the body")
        near = KDTree(body.points[masters]).query_ball_point(
            body.points[slaves], body.reach[slaves]
        )
        own = [(s, masters[rows]) for s, rows in zip(slaves.tolist(), near, strict=True)]
        # Where a slit ends on the surface, two nodes coincide, and only one of them is meant.
        matched = [
            (s, s if s in rows else rows[0]) for s, rows in own if s in rows or len(rows) == 1
        ]
        strays = np.setdiff1d(slaves, [slave for slave, _ in matched])
        covered = np.isin(masters, [master for _, master in matched]).all()
        if len(strays) and (not covered or "positiontolerance" in card.options):
            position = ", ".join(f"{c:.4g}" for c in body.points[strays[0], : body.dim])
            raise InputError(
                f"the nodes of {first} and {second} do not match at ({position}), and only those "
                "that coincide can be tied. Mesh the parts as one, or with matching nodes"
            )
        pairs += matched
    return pairs


def equated_pairs(links: list[Link], body: Body) -> list[Pair]:
    """The rows of coincident nodes whose displacements are all equal."""
    dofs = defaultdict[Pair, set[int]](set)
    for link in links:
        if link.kind in ("equal", "rigid") and body.holds(link.leader):
            for row in link.rows:
                held = [link.dof] if link.kind == "equal" else body.translations
                dofs[row, body.row_of[link.leader]].update(held)
    return [
        (row, leader)
        for (row, leader), held in dofs.items()
        if held.issuperset(body.translations)
        and np.linalg.norm(body.points[row] - body.points[leader]) <= body.reach[row]
    ]
