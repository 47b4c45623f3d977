"""A deck's sets and surfaces as groups."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ...raw import Block, RawGroup
from .body import Body
from .deck import Deck
from .surfaces import Surfaces


class Groups:
    """`unread` and `surface_names` are those of the `Annotations`."""

    def __init__(self, deck: Deck, body: Body, surfaces: Surfaces) -> None:
        self.all: list[RawGroup] = []
        self.unread: dict[str, str] = {}
        self.surface_names: dict[str, str] = {}
        for (kind, _), found in deck.sets.items():
            if found.internal and re.search(r"_[SE]\d$", found.name):
                continue  # Abaqus/CAE makes one such set for each face number of a surface.
            if kind == "nset":
                self.add_nodes(found.name, body.rows_of(found.members))
            else:
                self._add(found.name, (body.cells[c] for c in found.members if c in body.cells))
        for surface in surfaces.by_name.values():
            name = surface.name
            # Sets and surfaces have separate names in Abaqus, and groups of one name are joined.
            if namesake := deck.find_set("nset", name, ""):
                listed = set(body.rows_of(namesake.members))
                own = surfaces.rows(surface, body)
                if not surface.faces and own == {row for row in listed if body.is_corner[row]}:
                    continue
                if not (surface.faces and own <= listed) or name != namesake.name:
                    name = f"{name} (surface)"
                    if surface.faces:
                        self.surface_names[namesake.name] = name
            if surface.unread:
                # An empty group is refused on use.
                self.unread[name] = surface.unread
                self.all.append(RawGroup(name, None, [Block("vertex", np.empty((0, 1), int))]))
            elif surface.nodes:
                self.add_nodes(name, body.rows_of(surface.nodes))
            else:
                self._add(name, (surfaces.corners(face, body) for face in surface.faces))

    def add_nodes(self, name: str, rows: Iterable[int]) -> None:
        self._add(name, (("vertex", [row]) for row in rows))

    def _add(self, name: str, entities: Iterable[tuple[str, list[int]]]) -> None:
        by_shape = defaultdict(list)
        for cell_type, nodes in entities:
            by_shape[cell_type].append(nodes)
        blocks = [Block(cell_type, np.array(table)) for cell_type, table in by_shape.items()]
        self.all.append(RawGroup(name, None, blocks))

    def nodes_by_name(self, body: Body) -> dict[str, frozenset[int]]:
        """The rows that each name gives as a place: those of cells only if it names no others."""
        borders, regions = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)
        for group in self.all:
            for block in group.blocks:
                rows = block.rows[body.is_corner[block.rows]].tolist()
                (regions if block.dim == body.dim else borders)[group.name or ""].update(rows)
        return {name: frozenset(rows) for name, rows in (regions | borders).items()}
