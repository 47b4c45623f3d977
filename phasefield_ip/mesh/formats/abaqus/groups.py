"""A deck's surfaces, and its sets and surfaces as groups."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from ....errors import InputError
from ...data import FACES
from ...raw import Block, RawGroup, node_block
from .body import Body
from .cards import Card
from .deck import Face, Label, Named

_COMBINATIONS: dict[str, Callable[..., set[Any]]] = {
    "union": set.union,
    "intersection": set.intersection,
    "difference": set.difference,
}


def read_surfaces(body: Body) -> None:
    """Add each `*Surface` to the deck's sets."""
    deck, outer_faces = body.deck, cache(partial(_outer_faces, body))
    for card in sorted(deck.cards_of("surface"), key=lambda card: "combine" in card.options):
        with card.named_in_errors():
            surface = deck.named_set("surface", card.required("name"), card.instance)
            kind = card.choice("type", "element")
            if "crop" in card.options:
                surface.unread = "it is a cropped surface, which is not read"
            elif "combine" in card.options:
                _combine(surface, card, body)
            elif kind == "node":
                for name, *_ in card.filled_lines:
                    surface.members += deck.resolve("nset", name, card.instance).members
            elif kind == "element":
                for name, side, *_ in ([*line, ""] for line in card.filled_lines):
                    for cell in deck.resolve("elset", name, card.instance).members:
                        surface.faces += _faces(body, cell, side.upper(), outer_faces)
            else:
                surface.unread = f"it is a surface of type {card.options['type']}, not of cells"


def _combine(surface: Named, card: Card, body: Body) -> None:
    if not (combine := _COMBINATIONS.get(card.choice("combine"))):
        raise InputError("combine must be UNION, INTERSECTION or DIFFERENCE")
    names = (name for line in card.lines for name in line if name)
    parts = [body.deck.required_set("surface", name, card.instance) for name in names]
    if any(part.unread for part in parts):
        surface.unread = "it combines a surface that is not read"
    elif parts:
        surface.faces += sorted(combine(*(set(part.faces) for part in parts)))
        surface.members += sorted(combine(*(set(part.members) for part in parts)))


def _faces(
    body: Body, cell: Label, side: str, outer_faces: Callable[[], set[frozenset[int]]]
) -> Iterator[Face]:
    """With no `side`, the cell's faces on the outside of the body. Rigid tools have none."""
    if cell not in body.cells and (cell in body.deck.elements or not side):
        return
    cell_type = body.cells[cell][0] if cell in body.cells else ""
    numbers = range(1, len(FACES.get(cell_type, ())) + 1)
    if re.fullmatch(r"[SE]\d", side) and int(side[1]) in numbers:
        yield cell, int(side[1])
    elif cell_type and side in ("SPOS", "SNEG"):
        yield cell, 0
    elif side not in ("", "EDGE"):
        raise InputError(f"it uses face {side} of cell {cell[1]}, which has none")
    elif body.blocks[body.deck.elements[cell].kind].dim < body.dim:
        yield cell, 0
    else:
        faces = ((cell, number) for number in numbers)
        yield from (face for face in faces if frozenset(body.face(face)[1]) in outer_faces())


def _outer_faces(body: Body) -> set[frozenset[int]]:
    """The corners of the faces that have one cell. Layers of elements count once."""
    cells = {frozenset(r): (b.cell_type, r) for b in body.solids for r in b.corners.tolist()}
    uses = Counter(
        frozenset(rows[corner] for corner in face)
        for cell_type, rows in cells.values()
        for face in FACES[cell_type]
    )
    return {face for face, count in uses.items() if count == 1}


def groups_of(body: Body) -> tuple[list[RawGroup], dict[str, str], dict[str, str]]:
    """The groups, and the `unread` and `surface_names` of the `Annotations`."""
    groups, unread, surface_names = [], {}, {}
    for (kind, _), found in body.deck.sets.items():
        name = found.name
        if found.internal and re.search(r"_[SE]\d$", name):
            continue  # Abaqus/CAE makes one such set for each face number of a surface.
        # Sets and surfaces have separate names in Abaqus, and groups of one name are joined.
        if kind == "surface" and (nset := body.deck.find_set("nset", name, "")):
            own = body.corners_on(found)
            if not found.faces and own == body.corners_on(nset):
                continue
            if not (found.faces and own <= body.corners_on(nset)) or name != nset.name:
                name = f"{name} (surface)"
                if found.faces:
                    surface_names[nset.name] = name
        if found.unread:  # An empty group is refused on use.
            unread[name], blocks = found.unread, [node_block([])]
        elif kind == "elset":
            blocks = _blocks(body.cells[cell] for cell in found.members if cell in body.cells)
        elif found.members:
            blocks = [node_block(rows)] if (rows := body.rows_of(found.members)) else []
        else:
            blocks = _blocks(map(body.face, found.faces))
        groups.append(RawGroup(name, None, blocks))
    return groups, unread, surface_names


def _blocks(elements: Iterable[tuple[str, list[int]]]) -> list[Block]:
    by_shape = defaultdict(list)
    for cell_type, nodes in elements:
        by_shape[cell_type].append(nodes)
    return [Block(cell_type, np.array(rows)) for cell_type, rows in by_shape.items()]
