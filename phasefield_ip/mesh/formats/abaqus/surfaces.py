"""The faces or nodes that each `*Surface` stands for."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from ....errors import InputError
from ...data import FACES
from .body import Body
from .cards import Card
from .deck import Deck, Label

type Face = tuple[Label, int]
"""An element and the number of its face. 0 is the element itself, as for a side of a shell."""

_FACE_SHAPES = {2: "line", 3: "triangle", 4: "quadrilateral"}
_COMBINATIONS: dict[str, Callable[..., set[Any]]] = {
    "union": set.union,
    "intersection": set.intersection,
    "difference": set.difference,
}


class Surface:
    def __init__(self, name: str) -> None:
        self.name = name
        self.faces: list[Face] = []
        self.nodes: list[Label] = []
        """Of a surface of type NODE."""
        self.unread = ""
        """Why it has neither."""


class Surfaces:
    """`cards` come with their instances."""

    def __init__(self, cards: list[tuple[Card, str]], deck: Deck, body: Body) -> None:
        self._deck, self._body = deck, body
        self.by_name: dict[str, Surface] = {}
        for card, instance in sorted(cards, key=lambda each: "combine" in each[0].options):
            with card.named_in_errors():
                name = f"{instance}.{card.required('name')}".lstrip(".")
                self._read(self.by_name.setdefault(name.lower(), Surface(name)), card, instance)

    def find(self, name: str, instance: str) -> Surface:
        if not (found := self.by_name.get(f"{instance}.{name}".lstrip(".").lower())):
            raise InputError(f"there is no surface {name!r}")
        return found

    def corners(self, face: Face, body: Body) -> tuple[str, list[int]]:
        """The face's shape, and the rows of its corners."""
        cell_type, rows = body.cells[face[0]]
        if not face[1]:
            return cell_type, rows
        corners = FACES[cell_type][face[1] - 1]
        return _FACE_SHAPES[len(corners)], [rows[corner] for corner in corners]

    def rows(self, surface: Surface, body: Body) -> set[int]:
        """Its nodes in the body, without the mid-side nodes of faces."""
        of_faces = {row for face in surface.faces for row in self.corners(face, body)[1]}
        listed = {body.row_of[node] for node in surface.nodes if node in body.row_of}
        return {row for row in of_faces | listed if body.is_corner[row]}

    def _read(self, surface: Surface, card: Card, instance: str) -> None:
        kind, lines = card.choice("type", "element"), [line for line in card.lines if any(line)]
        if "crop" in card.options:
            surface.unread = "it is a cropped surface, which is not read"
        elif "combine" in card.options:
            if not (combine := _COMBINATIONS.get(card.choice("combine"))):
                raise InputError("combine must be UNION, INTERSECTION or DIFFERENCE")
            parts = [self.find(name, instance) for line in lines for name in line if name]
            if any(part.unread for part in parts or [surface]):
                surface.unread = "it combines a surface that is not read"
            elif parts:
                surface.faces += sorted(combine(*(set(part.faces) for part in parts)))
                surface.nodes += sorted(combine(*(set(part.nodes) for part in parts)))
        elif kind == "node":
            for line in lines:
                surface.nodes += self._deck.resolve("nset", line[0], instance)
        elif kind == "element":
            for line in lines:
                cells = self._deck.resolve("elset", line[0], instance)
                surface.faces += self._faces(cells, "".join(line[1:2]).upper())
        else:
            surface.unread = f"it is a surface of type {card.options['type']}, not of cells"

    def _faces(self, cells: list[Label], side: str) -> Iterator[Face]:
        """With no `side`, the faces on the outside of the body. Rigid tools have none."""
        body = self._body
        for cell in cells:
            if cell not in body.cells and (cell in self._deck.elements or not side):
                continue
            cell_type = body.cells[cell][0] if cell in body.cells else ""
            numbers = range(1, len(FACES.get(cell_type, ())) + 1)
            if re.fullmatch(r"[SE]\d", side) and int(side[1]) in numbers:
                yield cell, int(side[1])
            elif cell_type and side in ("SPOS", "SNEG"):
                yield cell, 0
            elif side not in ("", "EDGE"):
                raise InputError(f"it uses face {side} of cell {cell[1]}, which has none")
            elif body.blocks[self._deck.elements[cell].kind].dim < body.dim:
                yield cell, 0
            else:
                yield from ((cell, n) for n in numbers if self._uses[self._key((cell, n))] == 1)

    def _key(self, face: Face) -> frozenset[int]:
        return frozenset(self.corners(face, self._body)[1])

    @cached_property
    def _uses(self) -> Counter[frozenset[int]]:
        """The number of cells at each face. Layers of elements count once."""
        body = self._body
        distinct = {
            frozenset(rows): (block.cell_type, rows)
            for block in body.solids
            for rows in block.corners.tolist()
        }
        return Counter(
            frozenset(rows[corner] for corner in face)
            for cell_type, rows in distinct.values()
            for face in FACES[cell_type]
        )
