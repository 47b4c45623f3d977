"""The width of the row of cells that a crack breaks, and the toughness that this adds.

Linear cells open only once all their nodes are broken. A crack of normal n so costs w₀ b(n) more
than Gc, with b(n) the cells' width along n. That is the share s = b / (c_w ℓ) of Gc. With the
gradient term ½ η_d² |∇α − k α s S ∇α|², where b(n) ≈ b |S n|, its profile costs that much less. The
strength stays as it is, since w₀ does, and the factor α spares the damage before a crack.
"""

from typing import NamedTuple

import numpy as np

from ..fem.nodes import Nodes
from ..runtime.parallel import Floats

_SPREADS = {(2, 3): 0.38, (2, 4): 0.7, (3, 4): 0.3, (3, 8): 1.2}
"""Σ (n · (x − centre))² over a cell's corners, over its squared width along n, by dimension and
count of corners. It is the middle of what usual cells give in any direction."""

_OVERLAP = {2: 1.0, 3: 1.3}
"""The weight of the overlap of simplices in their row, by dimension. It is exact for rows of
triangles. The rough faces of a layer of tetrahedra cost more."""

_MIRRORED = 1.1
"""The share by which a plane of symmetry raises s: 1, and a little for the steeper profile."""

DAMAGE_WEIGHT = 1.7
"""k. It is 1 over the mean of α in a profile's energy: 5/3 for AT1, and 1.74 for PF-CZM. AT2 has
3/2, but linear cells add more to the cost of its sharp profile."""

_LARGEST_SHARE = 0.5
"""The bound on the eigenvalues of s S, which keeps the gradient term positive."""


class BandWidths(NamedTuple):
    widths: Floats
    """b in each local cell."""
    shapes: Floats
    """S in each local cell."""
    widest: Floats
    """The largest eigenvalue of b S."""

    def shares(self, cost_length: Floats) -> Floats:
        """s in each local cell, given c_w ℓ."""
        return np.asarray(self.widths / np.maximum(cost_length, self.widest / _LARGEST_SHARE))


def band_widths(nodes: Nodes, expected: Floats, mirrored: Floats) -> BandWidths:
    """`expected` is the normal that a crack in each cell most likely has, or 0.

    `mirrored` is Σ n ⊗ n over the planes of symmetry near each cell. A crack along one breaks a
    whole row of cells for half of its profile, so there the row counts twice.
    """
    (moments, axes), dim = nodes.inertia, nodes.mesh.dim
    along = np.sqrt(moments / _SPREADS[dim, nodes.of_cells.shape[1]])
    known = expected.any(axis=1)
    smooth = (along * np.einsum("cij,ci->cj", axes, expected) ** 2).sum(axis=1)[known]
    offsets = nodes.points[nodes.of_cells[known]] - nodes.cell_centres[known, None]
    along[known] *= (_exact_along(expected[known], offsets) / smooth)[:, None]
    widths, tensors = np.sqrt((along**2).mean(axis=1)), _tensors(along, axes)
    near = mirrored.any(axis=(1, 2))
    doubled = (np.eye(dim) + _MIRRORED * mirrored[near]) @ tensors[near]
    squares, axes = np.linalg.eigh(doubled @ doubled.swapaxes(1, 2))
    along[near] = np.sqrt(squares.clip(min=0))
    tensors[near] = _tensors(along[near], axes)
    return BandWidths(widths, tensors / widths[:, None, None], along[:, -1])


def _tensors(values: Floats, axes: Floats) -> Floats:
    return np.asarray((axes * values[:, None]) @ axes.swapaxes(1, 2))


def _exact_along(normals: Floats, offsets: Floats) -> Floats:
    """Each cell's exact width along a normal.

    Regular cells have directions in which their row is narrow, which no tensor can follow. The row
    holds all nodes of the cells that a crack cuts. Simplices overlap along the normal, by their
    width less the largest gap between the heights of their corners, and that adds to the row.
    """
    heights = np.sort(np.einsum("cki,ci->ck", offsets, normals), axis=1)
    exact = np.ptp(heights, axis=1)
    if offsets.shape[1] == offsets.shape[2] + 1:
        exact += _OVERLAP[offsets.shape[2]] * (exact - np.diff(heights, axis=1).max(axis=1))
    return np.asarray(exact)
