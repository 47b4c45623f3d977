"""Which of a deck's elements are cells, and on which nodes."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....errors import InputError
from ....runtime.parallel import Floats, Indices, Mask
from ...data import FACES
from ...raw import Block, shape_of
from ...topology import shortest_edges
from .deck import Deck, Face, Label, Named
from .element_types import ElementType
from .layers import COINCIDENT, merged_nodes, user_block


@dataclass(frozen=True)
class Body:
    """Nodes are rows of `points`. Layers that lie on copies of nodes share the originals."""

    deck: Deck
    points: Floats
    row_of: dict[Label, int]
    blocks: dict[ElementType, Block]
    labels: dict[ElementType, list[Label]]
    """The elements of each block, row by row."""
    dim: int

    @property
    def solids(self) -> list[Block]:
        return [block for block in self.blocks.values() if block.dim == self.dim]

    @cached_property
    def in_cells(self) -> Mask:
        """For each node, whether it belongs to a cell."""
        return self._marked(block.rows for block in self.solids)

    @cached_property
    def is_corner(self) -> Mask:
        return self._marked(block.corners for block in self.solids)

    @cached_property
    def cells(self) -> dict[Label, tuple[str, list[int]]]:
        """The shape and the corners of each element that has them."""
        return {
            label: (block.cell_type, rows)
            for kind, block in self.blocks.items()
            for label, rows in zip(self.labels[kind], block.corners.tolist(), strict=True)
        }

    @cached_property
    def reach(self) -> Floats:
        """For each node of a cell, the distance within which another is at the same position."""
        shortest = shortest_edges(self.points, ((b.corners, b.rows) for b in self.solids))
        return COINCIDENT * np.nan_to_num(shortest, posinf=0)

    @cached_property
    def translations(self) -> list[int]:
        """The degrees of freedom of the displacement: those along which the body extends."""
        extents = np.ptp(self.points[self.in_cells], axis=0)
        return sorted((np.argsort(-extents)[: self.dim] + 1).tolist())

    def holds(self, node: Label) -> bool:
        return node in self.row_of and bool(self.in_cells[self.row_of[node]])

    def rows_of(self, nodes: Iterable[Label]) -> list[int]:
        """A generated range may list numbers that are no nodes."""
        return [self.row_of[node] for node in nodes if node in self.row_of]

    def face(self, face: Face) -> tuple[str, list[int]]:
        """The face's shape, and the rows of its corners."""
        cell_type, rows = self.cells[face[0]]
        if not face[1]:
            return cell_type, rows
        corners = [rows[corner] for corner in FACES[cell_type][face[1] - 1]]
        return shape_of(min(len(corners) - 1, 2), len(corners)), corners

    def corners_on(self, surface: Named) -> set[int]:
        """The rows of a surface's nodes that are corners of cells."""
        rows = [row for face in surface.faces for row in self.face(face)[1]]
        return {row for row in rows + self.rows_of(surface.members) if self.is_corner[row]}

    def renumbered(self, shared: Indices) -> "Body":
        blocks = {kind: replace(b, rows=shared[b.rows]) for kind, b in self.blocks.items()}
        rows = shared[list(self.row_of.values())].tolist()
        return replace(self, blocks=blocks, row_of=dict(zip(self.row_of, rows, strict=True)))

    def _marked(self, tables: Iterable[Indices]) -> Mask:
        marks = np.zeros(len(self.points), dtype=bool)
        for rows in tables:
            marks[rows] = True
        return marks


def build_body(deck: Deck) -> Body:
    points, row_of = deck.points(), {label: row for row, label in enumerate(deck.nodes)}
    labels = defaultdict[ElementType, list[Label]](list)
    for label, element in deck.elements.items():
        labels[element.kind].append(label)

    def block(kind: ElementType) -> Block:
        numbers = np.array([number for _, number in labels[kind]])
        rows = _node_rows(deck, labels[kind], row_of)
        if kind.shape == "line" and kind.size == 3:
            rows = _ends_first(rows, points)
        return Block(kind.shape or "vertex", rows, numbers)

    blocks = {kind: block(kind) for kind in labels if kind.role == "ordinary"}
    ordinary = list(blocks.values())
    for kind in labels:
        if kind.role == "user" and (cells := user_block(kind, block(kind), ordinary, points)):
            blocks[kind] = cells
    if not deck.cards_of("rigidbody") and all(b.dim < 2 for b in blocks.values()):
        # Converters name plain triangles R3D3. With no *Rigid Body, they can be nothing else.
        blocks |= {kind: block(kind) for kind in labels if kind.role == "rigid"}
    if (dim := max((b.dim for b in blocks.values()), default=0)) < 2:
        found = ", ".join(kind.name for kind in labels) or "none"
        raise InputError(
            f"the deck has no surface or volume cells of a continuum; its element types: {found}"
        )
    body = Body(deck, points, row_of, blocks, dict(labels), dim)
    if any(kind.role == "user" for kind in blocks):
        return body.renumbered(merged_nodes(body.solids, points))
    return body


def _ends_first(rows: Indices, points: Floats) -> Indices:
    """Abaqus lists a quadratic line as end, middle, end, and some converters the ends first."""
    lengths = np.linalg.norm(points[rows[:, 1:]] - points[rows[:, :1]], axis=2)
    return np.where(lengths[:, :1] < lengths[:, 1:], rows[:, [0, 2, 1]], rows)


def _node_rows(deck: Deck, cells: list[Label], row_of: dict[Label, int]) -> Indices:
    rows = []
    for cell in cells:
        try:
            rows.append([row_of[cell[0], node] for node in deck.elements[cell].nodes])
        except KeyError as error:
            missing = error.args[0][1]
            raise InputError(f"cell {cell[1]} uses the undefined node {missing}") from None
    return np.array(rows)
