"""Subdividing cells, to sample a function inside them. The mesh stays as it is."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..runtime.parallel import Floats, Indices, Mask
from .data import corner_table

_SIMPLEX_CHILDREN = {
    1: "00 01, 01 11",
    2: "00 01 02, 01 11 12, 02 12 22, 01 12 02",
    3: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}
"""By dimension, each child's corners as midpoints between two of its parent's. In this order the
tetrahedra keep their shape however often they are cut (Bey, 1995)."""


@cache
def _children(dim: int, corners: int) -> Floats:
    """The weights of the parent's corners, indexed by child, its corner and the parent's corner."""
    if corners > dim + 1:
        return np.kron(_children(1, 2), _children(dim - 1, corners // 2)).astype(float)
    ends = [corner_table(child) for child in _SIMPLEX_CHILDREN[dim].split(",")]
    return np.asarray(np.eye(corners)[np.array(ends)].mean(axis=2))


@dataclass(frozen=True)
class Pieces:
    """Parts of some edges, faces or cells of one shape, with the corners in DOLFINx's order."""

    dim: int
    whole: Floats
    """The corners of the entities, indexed by entity, corner and axis."""
    owners: Indices
    """The entity of each piece."""
    weights: Floats
    """The entity's shape functions at the piece's corners: by piece, its corner and function."""

    @classmethod
    def uncut(cls, dim: int, corners: Floats) -> "Pieces":
        count, width = corners.shape[:2]
        weights = np.broadcast_to(np.eye(width), (count, width, width))
        return cls(dim, corners, np.arange(count), weights)

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, chosen: Mask | Indices | slice) -> "Pieces":
        return Pieces(self.dim, self.whole, self.owners[chosen], self.weights[chosen])

    @property
    def corners(self) -> Floats:
        return self.weights @ self.whole[self.owners]

    def halved(self) -> "Pieces":
        """Each piece in 2, 4 or 8, with edges of half the length."""
        width = self.whole.shape[1]
        children = _children(self.dim, width)
        weights = (children @ self.weights[:, None]).reshape(-1, width, width)
        return Pieces(self.dim, self.whole, np.repeat(self.owners, len(children)), weights)

    def joined(self, other: "Pieces") -> "Pieces":
        owners = np.concatenate([self.owners, other.owners])
        return Pieces(self.dim, self.whole, owners, np.concatenate([self.weights, other.weights]))
