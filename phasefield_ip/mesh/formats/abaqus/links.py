"""A deck's ties, equations, MPCs, couplings and rigid bodies.

Nodes that are tied and coincide become one node. The rest are links from nodes to a leading node.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from ....errors import InputError
from .body import Body
from .cards import Card, real
from .deck import Label
from .keywords import COUPLINGS
from .layers import first_connected

type Pair = tuple[int, int]
type Kind = Literal["rigid", "equal", "distributing", "other"]

_TIE_OPTIONS = {"name", "adjust", "type", "positiontolerance", "norotation", "nothickness"}
"""The options of `*Tie` that do not matter where the nodes coincide."""
_RADIUS_TOLERANCE = 1e-6
"""The share by which a node may exceed an influence radius, since a deck keeps only some digits."""


@dataclass(frozen=True)
class Link:
    card: Card
    kind: Kind
    leader: Label
    rows: list[int]
    """The nodes that follow."""
    name: str = ""
    """The name of the set or surface that holds them."""
    dof: int = 0
    """The degree of freedom that is equal."""


def with_ties(body: Body) -> tuple[Body, list[Link]]:
    """The body with tied nodes as one, and the links between its nodes."""
    links, pairs = list[Link](), list[Pair]()
    for card in body.deck.cards_of("tie", *COUPLINGS):
        with body.deck.errors_as_objections(card):
            if card.keyword == "tie":
                pairs += list(_tied_pairs(card, body))
                continue
            read = {"equation": _equations, "mpc": _mpcs}.get(card.keyword, _coupling)
            if not (own := list(read(card, body))):
                raise InputError("it names no nodes")
            links += own
    if body.deck.cards_of("transform"):  # Some degrees of freedom are then not along x, y and z.
        links = [replace(link, kind="other") if link.kind == "equal" else link for link in links]
    if not (pairs := pairs + _equated_pairs(links, body)):
        return body, links
    shared = first_connected(np.array(pairs), len(body.points))
    return body.renumbered(shared), [replace(k, rows=shared[k.rows].tolist()) for k in links]


def _tied_pairs(card: Card, body: Body) -> Iterator[Pair]:
    """The rows that a `*Tie` joins. One surface of each pair may reach beyond the other."""
    if unknown := set(card.options) - _TIE_OPTIONS:
        raise InputError(f"the option {min(unknown)} is not supported")
    for first, second, *_ in card.filled_lines:
        surfaces = (body.deck.required_set("surface", n, card.instance) for n in (first, second))
        slaves, masters = (np.array(sorted(body.corners_on(s)), dtype=int) for s in surfaces)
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
        yield from matched


def _equated_pairs(links: list[Link], body: Body) -> list[Pair]:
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


def _equations(card: Card, body: Body) -> Iterator[Link]:
    """Each is the number of terms, then a node, a degree of freedom and a factor for each term."""
    items, start = [item for line in card.lines for item in line if item], 0
    while start < len(items):
        end = start + 1 + 3 * max(int(items[start]), 1)
        nodes, dofs, factors = (items[start + i : end : 3] for i in (1, 2, 3))
        start = end
        if len(nodes) == 2 and dofs[0] == dofs[1] and real(factors[0]) == -real(factors[1]):
            links = _paired(card, body, "equal", nodes[0], nodes[1])
            yield from (replace(link, dof=int(dofs[0])) for link in links)
        else:
            for item in nodes[:-1] or nodes:
                yield from _paired(card, body, "other", item, nodes[-1])


def _mpcs(card: Card, body: Body) -> Iterator[Link]:
    kinds: dict[str, Kind] = {"beam": "rigid", "tie": "equal", "pin": "equal"}
    for name, first, *others in ([item for item in line if item] for line in card.filled_lines):
        kind = "other" if "user" in card.options else kinds.get(name.lower(), "other")
        for link in _paired(card, body, kind, first, others[-1]):
            dofs = body.translations if kind == "equal" else [0]
            yield from (replace(link, dof=dof) for dof in dofs)


def _paired(card: Card, body: Body, kind: Kind, first: str, second: str) -> list[Link]:
    """The second leads, unless only the first is a reference point. Sets pair off in order."""
    followers, leaders = _nodes(card, body, first), _nodes(card, body, second)
    if len(followers) == 1 and not body.holds(followers[0]):
        first, followers, leaders = second, leaders, followers
    if len(leaders) == 1:
        return [_to_set(card, body, kind, leaders[0], first)]
    if len(leaders) != len(followers):
        raise InputError(f"the sets {first} and {second} differ in size")
    pairs = zip(followers, leaders, strict=True)
    return [Link(card, kind, leader, body.rows_of([follower])) for follower, leader in pairs]


def _coupling(card: Card, body: Body) -> Iterator[Link]:
    deck, distributing = body.deck, card.keyword == "distributingcoupling"
    if distributing:
        leaders = deck.nodes_of(deck.resolve("elset", card.required("elset"), card.instance))
    else:
        leaders = _nodes(card, body, card.required("refnode"))
    if len(leaders) != 1 or (leader := leaders[0]) not in deck.nodes:
        raise InputError("it must have one reference node")
    if card.keyword == "rigidbody":
        # Its surfaces are tools, which act on the body only through contact.
        yield Link(card, "rigid", leader, [])
        for key in (key for key in ("tienset", "pinnset", "elset") if key in card.options):
            yield _to_set(card, body, "rigid", leader, card.options[key], key == "elset")
    elif card.keyword == "coupling":
        link = _to_surface(card, body, leader)
        if card.detail and card.detail.keyword == "distributing":
            yield replace(link, kind="distributing")
        else:
            yield replace(link, kind=_kinematic(card.detail.lines, body)) if card.detail else link
    else:
        ranges = defaultdict(list)
        for item, *dofs in card.filled_lines:
            ranges[item].append(dofs)
        for item, listed in ranges.items():
            kind = "distributing" if distributing else _kinematic(listed, body)
            yield _to_set(card, body, kind, leader, item)


def _kinematic(ranges: list[list[str]], body: Body) -> Kind:
    """Rigid, if these lines of first and last degrees of freedom cover every displacement."""
    ends = [[int(item) for item in line if item] for line in ranges]
    held = {dof for pair in ends if pair for dof in range(pair[0], min(pair[-1], 3) + 1)}
    return "rigid" if not ends or not all(ends) or held.issuperset(body.translations) else "other"


def _to_surface(card: Card, body: Body, leader: Label) -> Link:
    surface = body.deck.required_set("surface", card.required("surface"), card.instance)
    if surface.unread:
        raise InputError(f"{surface.name!r} cannot be used: {surface.unread}")
    rows = sorted(body.corners_on(surface).union(body.rows_of(surface.members)))
    if "influenceradius" in card.options:
        distances = np.linalg.norm(body.points[rows] - body.points[body.row_of[leader]], axis=1)
        near = distances <= real(card.options["influenceradius"]) * (1 + _RADIUS_TOLERANCE)
        if not near.any():
            raise InputError("no node lies within its influence radius")
        if surface.faces and not near.all():
            raise InputError(
                "its influence radius cuts a surface of faces; give a surface of type NODE"
            )
        rows = np.array(rows)[near].tolist()
    return Link(card, "other", leader, rows, surface.name)


def _to_set(
    card: Card, body: Body, kind: Kind, leader: Label, item: str, of_cells: bool = False
) -> Link:
    found = body.deck.resolve("elset" if of_cells else "nset", item, card.instance)
    nodes = body.deck.nodes_of(found) if of_cells else found.members
    return Link(card, kind, leader, body.rows_of(nodes), found.name)


def _nodes(card: Card, body: Body, item: str) -> list[Label]:
    if not (nodes := body.deck.in_order("nset", body.deck.resolve("nset", item, card.instance))):
        raise InputError(f"{item} is no node of the deck")
    return nodes
