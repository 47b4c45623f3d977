"""Which part of the body each reference point drives."""

from collections import defaultdict
from functools import cached_property

from ...annotations import Coupling
from .body import Body
from .deck import Deck
from .groups import Groups
from .links import Link
from .objections import Objections

_AXES = {1: "x", 2: "y", 3: "z"}


class Couplings:
    """Adds a group for the coupled nodes where the deck has none."""

    def __init__(self, deck: Deck, body: Body, groups: Groups, objections: Objections) -> None:
        self._deck, self._body, self._groups, self._objections = deck, body, groups, objections
        self._own_names: dict[int, str] = {}

    def of(self, links: list[Link]) -> tuple[Coupling, ...]:
        body, by_leader = self._body, defaultdict[int, list[Link]](list)
        for link in links:
            leader = body.row_of[link.leader]
            if link.kind == "other" or set(link.rows) - {leader}:
                by_leader[leader].append(link)
        point_sets = self._point_sets(set(by_leader))
        couplings = []
        for leader, own in by_leader.items():
            rows = {row for link in own for row in link.rows} - {leader}
            outside = {row for row in rows if not body.in_cells[row]}
            rigid = all(link.kind == "rigid" for link in own)
            if outside and (not rigid or not outside.isdisjoint(by_leader)):
                self._objections.add(own[0].card, "it ties nodes that are not of the body")
            elif rows == outside:
                continue  # A rigid tool.
            elif rigid or point_sets[leader]:
                couplings.append(self._coupling(leader, own, point_sets[leader]))
            elif any(link.kind != "distributing" for link in own):
                self._objections.add(
                    own[0].card,
                    "it ties nodes to one that has no set of its own, and is neither rigid nor "
                    "a tie of nodes that coincide",
                )
        return tuple(couplings)

    def _point_sets(self, leaders: set[int]) -> defaultdict[int, list[str]]:
        """For each leader, the sets that hold it alone, then those of several reference points."""
        body, found = self._body, defaultdict[int, list[str]](list)
        sets = [
            (named.name, set(body.rows_of(named.members)))
            for (kind, _), named in self._deck.sets.items()
            if leaders and kind == "nset"
        ]
        # Abaqus/CAE makes internal sets of its own for the points that the user has named.
        for name, rows in sorted(sets, key=lambda each: (len(each[1]), each[0].startswith("_"))):
            if rows <= leaders and (len(rows) == 1 or not body.in_cells[list(rows)].any()):
                for row in rows:
                    found[row].append(name)
                    if len(rows) == 1:
                        self._own_names.setdefault(row, name)
        return found

    def _coupling(self, leader: int, links: list[Link], point_sets: list[str]) -> Coupling:
        body, kinds = self._body, {link.kind for link in links}
        number = ".".join(filter(None, map(str, links[0].leader)))
        reference = self._own_names.get(leader, f"node {number}")
        parts = [(link.name, self._corners(link.rows)) for link in links]
        rows = self._corners([leader]).union(*(part for _, part in parts))
        same_nodes = self._names_by_nodes.get(rows, [])
        named = {name for name, part in parts if name and self._nodes_by_name.get(name) == part}
        if frozenset().union(*(self._nodes_by_name[name] for name in named)) == rows:
            places = sorted(named)
        elif not (places := same_nodes[:1]):
            places = [f"{reference} (coupled nodes)"]
            self._groups.add_nodes(places[0], sorted(rows))
        by_dof = defaultdict[int, set[int]](set)
        for link in links:
            by_dof[link.dof] |= self._corners([leader, *link.rows])
        equal = kinds == {"equal"} and all(d in _AXES and r == rows for d, r in by_dof.items())
        return Coupling(
            reference,
            tuple(body.points[leader].tolist()),
            f"{links[0].card.title} on {links[0].card.where}",
            tuple(places),
            tuple(point_sets),
            tuple(same_nodes),
            rigid=kinds == {"rigid"},
            axes=frozenset(_AXES[dof] for dof in by_dof if equal),
            distributing=kinds == {"distributing"},
        )

    def _corners(self, rows: list[int]) -> frozenset[int]:
        return frozenset(row for row in rows if self._body.is_corner[row])

    @cached_property
    def _nodes_by_name(self) -> dict[str, frozenset[int]]:
        return self._groups.nodes_by_name(self._body)

    @cached_property
    def _names_by_nodes(self) -> dict[frozenset[int], list[str]]:
        names: dict[frozenset[int], list[str]] = {}
        for name, rows in self._nodes_by_name.items():
            names.setdefault(rows, []).append(name)
        return names
