"""A mesh that its file holds in several pieces or zones, each with its own nodes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.parallel import Floats, Indices
from ..raw import Block, RawGroup, RawMesh, in_space
from .joining import renumbered, shared_numbers
from .tags import TagSet, tag_groups


@dataclass(frozen=True)
class Piece:
    """Its nodes are numbered from 0. A `name` makes it a group."""

    points: Floats
    blocks: list[Block]
    arrays: list[TagSet]
    name: str | None = None
    global_ids: Indices | None = None
    """The numbers of its nodes in the whole mesh, if the file gives them."""


def assembled(pieces: Sequence[Piece]) -> RawMesh:
    """One mesh, in which the arrays of one title are one array."""
    points = np.vstack([in_space(piece.points) for piece in pieces])
    numbers = _by_global_ids(pieces, points)
    if numbers is None:
        numbers = shared_numbers([(piece.points, piece.blocks) for piece in pieces])
    blocks: list[Block] = []
    groups, parts = [], defaultdict(list)
    ends = np.cumsum([len(piece.points) for piece in pieces])
    for piece, own in zip(pieces, np.split(numbers, ends[:-1]), strict=True):
        blocks += (cells := renumbered(piece.blocks, own))
        if piece.name and len(pieces) > 1:
            groups.append(RawGroup(piece.name, None, cells))
        for array in piece.arrays:
            entities = cells if array.blocks is piece.blocks else renumbered(array.blocks, own)
            parts[array.title, array.on_nodes].append(replace(array, blocks=entities))
    arrays = [
        replace(
            some[0],
            values=np.concatenate([array.values.ravel() for array in some]),
            blocks=[block for array in some for block in array.blocks],
            names={key: name for array in some for key, name in array.names.items()},
        )
        for some in parts.values()
    ]
    return RawMesh(np.arange(len(points)), points, blocks, groups + tag_groups(arrays))


def _by_global_ids(pieces: Sequence[Piece], points: Floats) -> Indices | None:
    """Unlike positions, these tell the faces of a slit apart. None unless all pieces share them."""
    ids = [piece.global_ids for piece in pieces if piece.global_ids is not None]
    if not 1 < len(ids) == len(pieces):
        return None
    _, first, id_of = np.unique(np.concatenate(ids), return_index=True, return_inverse=True)
    numbers = first[id_of]
    return numbers if len(first) < len(points) and np.array_equal(points[numbers], points) else None
