"""Which of a deck's elements are cells, and on which nodes."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....errors import InputError
from ....runtime.parallel import Floats, Indices, Mask
from ...raw import Block
from .deck import Deck, Label
from .element_types import ElementType
from .layers import COINCIDENT, first_connected, merged_nodes, user_block


@dataclass(frozen=True)
class Body:
    """Nodes are rows of `points`. Layers that lie on copies of nodes share the originals."""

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
        shortest = np.full(len(self.points), np.inf)
        for block in self.solids:
            corners = self.points[block.corners]
            lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
            lengths = np.where(lengths > 0, lengths, np.inf).min(axis=1, keepdims=True)
            np.minimum.at(shortest, block.rows, lengths)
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

    def welded(self, pairs: list[tuple[int, int]]) -> "Body":
        """With each pair of rows as one node."""
        if not pairs:
            return self
        return self.renumbered(first_connected(np.array(pairs).T, len(self.points)))

    def renumbered(self, shared: Indices) -> "Body":
        blocks = {kind: replace(b, rows=shared[b.rows]) for kind, b in self.blocks.items()}
        rows = shared[list(self.row_of.values())].tolist()
        return replace(self, blocks=blocks, row_of=dict(zip(self.row_of, rows, strict=True)))

    def _marked(self, tables: Iterable[Indices]) -> Mask:
        marks = np.zeros(len(self.points), dtype=bool)
        for rows in tables:
            marks[rows] = True
        return marks


def build_body(deck: Deck, *, has_rigid_bodies: bool) -> Body:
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
    if not has_rigid_bodies and all(b.dim < 2 for b in blocks.values()):
        # Converters name plain triangles R3D3. With no *Rigid Body, they can be nothing else.
        blocks |= {kind: block(kind) for kind in labels if kind.role == "rigid"}
    dim = max((b.dim for b in blocks.values()), default=0)
    body = Body(points, row_of, blocks, dict(labels), dim)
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
