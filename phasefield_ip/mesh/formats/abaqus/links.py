"""A deck's equations, MPCs, couplings and rigid bodies, as links from nodes to a leading node."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ....errors import InputError
from .body import Body
from .cards import Card, real
from .deck import Deck, Label
from .surfaces import Surfaces

_ON_THE_SPHERE = 1e-6
"""A node at the influence radius, to the digits of a deck, is within it."""


@dataclass(frozen=True)
class Link:
    card: Card
    kind: Literal["rigid", "equal", "distributing", "other"]
    leader: Label
    rows: list[int]
    """The nodes that follow."""
    name: str | None = None
    """Of the set or surface that holds them."""
    dof: int = 0
    """The degree of freedom that is equal."""


class LinkReader:
    """With `local_axes`, the degrees of freedom of some nodes are not along x, y and z."""

    def __init__(self, deck: Deck, body: Body, surfaces: Surfaces, *, local_axes: bool) -> None:
        self._deck, self._body, self._surfaces = deck, body, surfaces
        self._local_axes = local_axes

    def read(self, card: Card, instance: str) -> list[Link]:
        lines = [line for line in card.lines if any(line)]
        read = {"equation": self._equations, "mpc": self._mpcs}.get(card.keyword, self._coupling)
        links = list(read(card, lines, instance))
        if not links:
            raise InputError("it names no nodes")
        if self._local_axes:
            return [replace(k, kind="other") if k.kind == "equal" else k for k in links]
        return links

    def _equations(self, card: Card, lines: list[list[str]], instance: str) -> Iterator[Link]:
        """Each is the number of terms, then a node, a degree of freedom and a factor for each."""
        items, start = [item for line in lines for item in line if item], 0
        while start < len(items):
            end = start + 1 + 3 * max(int(items[start]), 1)
            nodes, dofs, factors = (items[start + i : end : 3] for i in (1, 2, 3))
            start = end
            if len(nodes) == 2 and dofs[0] == dofs[1] and real(factors[0]) == -real(factors[1]):
                for link in self._pairs(card, nodes[0], nodes[1], instance):
                    yield replace(link, kind="equal", dof=int(dofs[0]))
            else:
                for item in nodes[:-1] or nodes:
                    yield from self._pairs(card, item, nodes[-1], instance)

    def _mpcs(self, card: Card, lines: list[list[str]], instance: str) -> Iterator[Link]:
        for kind, first, *others in ([item for item in line if item] for line in lines):
            for link in self._pairs(card, first, others[-1], instance):
                if "user" in card.options or kind.lower() not in ("beam", "tie", "pin"):
                    yield link
                elif kind.lower() == "beam":
                    yield replace(link, kind="rigid")
                else:
                    yield from (replace(link, kind="equal", dof=d) for d in self._body.translations)

    def _pairs(self, card: Card, first: str, second: str, instance: str) -> Iterator[Link]:
        """The second leads, unless only the first is a reference point. Sets pair off in order."""
        followers, leaders = self._nodes(first, instance), self._nodes(second, instance)
        if len(followers) == 1 and not self._body.holds(followers[0]):
            first, followers, leaders = second, leaders, followers
        if len(leaders) == 1:
            yield self._link(card, leaders[0], "nset", first, instance)
        elif len(leaders) == len(followers):
            for follower, leader in zip(followers, leaders, strict=True):
                yield Link(card, "other", leader, self._body.rows_of([follower]))
        else:
            raise InputError(f"the sets {first} and {second} differ in size")

    def _coupling(self, card: Card, lines: list[list[str]], instance: str) -> Iterator[Link]:
        deck, options = self._deck, card.options
        if card.keyword == "distributingcoupling":
            leaders = deck.nodes_of(deck.resolve("elset", card.required("elset"), instance))
        else:
            leaders = self._nodes(card.required("refnode"), instance)
        if len(leaders) != 1 or leaders[0] not in deck.nodes:
            raise InputError("it must have one reference node")
        leader = leaders[0]
        if card.keyword == "rigidbody":
            # Its surfaces are tools, which act on the body only through contact.
            yield Link(card, "rigid", leader, [])
            for key, kind in (("tienset", "nset"), ("pinnset", "nset"), ("elset", "elset")):
                if key in options:
                    link = self._link(card, leader, kind, options[key], instance)
                    yield replace(link, kind="rigid")
        elif card.keyword == "coupling":
            link = self._to_surface(card, leader, instance)
            detail = card.detail or card
            if detail.keyword == "distributing":
                link = replace(link, kind="distributing")
            elif detail.keyword == "kinematic" and self._holds_all(detail.lines):
                link = replace(link, kind="rigid")
            yield link
        else:
            ranges: dict[str, list[list[str]]] = {}
            for item, *dofs in lines:
                ranges.setdefault(item, []).append(dofs)
            for item, listed in ranges.items():
                link = self._link(card, leader, "nset", item, instance)
                if card.keyword == "distributingcoupling":
                    link = replace(link, kind="distributing")
                elif self._holds_all(listed):
                    link = replace(link, kind="rigid")
                yield link

    def _to_surface(self, card: Card, leader: Label, instance: str) -> Link:
        body, surface = self._body, self._surfaces.find(card.required("surface"), instance)
        if surface.unread:
            raise InputError(f"{surface.name!r} cannot be used: {surface.unread}")
        rows = sorted(self._surfaces.rows(surface, body).union(body.rows_of(surface.nodes)))
        if "influenceradius" in card.options:
            distances = np.linalg.norm(body.points[rows] - body.points[body.row_of[leader]], axis=1)
            near = distances <= real(card.options["influenceradius"]) * (1 + _ON_THE_SPHERE)
            if not near.any():
                raise InputError("no node lies within its influence radius")
            if surface.faces and not near.all():
                raise InputError(
                    "its influence radius cuts a surface of faces; give a surface of type NODE"
                )
            rows = np.array(rows)[near].tolist()
        return Link(card, "other", leader, rows, surface.name)

    def _holds_all(self, ranges: list[list[str]]) -> bool:
        """Whether lines of first and last degrees of freedom cover every displacement."""
        ends = [[int(item) for item in line if item] for line in ranges]
        held = {dof for pair in ends if pair for dof in range(pair[0], min(pair[-1], 3) + 1)}
        return not ends or not all(ends) or held.issuperset(self._body.translations)

    def _nodes(self, item: str, instance: str) -> list[Label]:
        found, nodes = self._deck.find_set("nset", item, instance), self._deck.nodes
        members = [n for n in self._deck.resolve("nset", item, instance) if n in nodes]
        if not members:
            raise InputError(f"{item} is no node of the deck")
        return members if found and found.unsorted else sorted(set(members))

    def _link(self, card: Card, leader: Label, kind: str, item: str, instance: str) -> Link:
        deck = self._deck
        found, members = deck.find_set(kind, item, instance), deck.resolve(kind, item, instance)
        rows = self._body.rows_of(deck.nodes_of(members) if kind == "elset" else members)
        return Link(card, "other", leader, rows, found.name if found else None)
