"""The shape of cells: positive Jacobians, no degenerate or inverted cell, and good diagonals."""

import basix
import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats, Indices, Mask
from ..runtime.short_rows import row_maxima
from .data import FACES, MIRRORED, TENSOR_ORDER
from .topology import repeats_a_node

_FLAT = 1e-12
"""The round-off in a Jacobian, as a share of (cell size)^dim."""
_SAME_AREA = 1e-9
"""The relative tolerance of areas, so that round-off does not choose a rectangle's diagonal."""


def split_into_triangles(points: Floats, quadrilaterals: Indices) -> Indices:
    """Two triangles for each, along the diagonal that leaves the smaller one largest."""
    corners = points[quadrilaterals]
    ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    areas = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    areas *= np.sign(areas.sum(axis=1, keepdims=True))
    turn = areas[:, ::2].min(axis=1) > areas[:, 1::2].min(axis=1) * (1 + _SAME_AREA)
    turned = np.where(turn[:, None], np.roll(quadrilaterals, 1, axis=1), quadrilaterals)
    return np.vstack([turned[:, :3], turned[:, [0, 2, 3]]])


def from_lowest(faces: Indices) -> Indices:
    """The same faces, each starting at its lowest node."""
    width = faces.shape[1]
    return np.take_along_axis(faces, (faces.argmin(1)[:, None] + np.arange(width)) % width, axis=1)


def oriented(points: Floats, cell_type: str, cells: Indices, numbers: Indices) -> Indices:
    """The cells with positive Jacobians. `numbers` name them in messages."""

    def refuse(faulty: Mask, fault: str) -> None:
        if faulty.any():
            listed = "; ".join(
                f"cell {numbers[i]} at ({', '.join(f'{c:.6g}' for c in points[cells[i]].mean(0))})"
                for i in np.flatnonzero(faulty)[:5]
            )
            raise InputError(f"the mesh has {faulty.sum()} {fault}: {listed}")

    corners = points[cells]
    jacobians = _jacobians(cell_type, corners)
    least = _FLAT * np.ptp(corners, axis=1).max(axis=1) ** points.shape[1]
    flat = np.abs(jacobians).max(axis=1) <= least
    refuse(flat | repeats_a_node(cells), "degenerate cell(s), with no volume or a repeated node")
    mirrored = jacobians.max(axis=1) < 0
    refuse(~mirrored & (jacobians.min(axis=1) <= 0), "inverted cell(s), twisted inside out")
    cells = np.where(mirrored[:, None], cells[:, MIRRORED[cell_type]], cells)
    overlapping = _overlapping(cell_type, cells)
    odd_ones = overlapping & (mirrored != (mirrored.mean() > 0.5))
    refuse(odd_ones if odd_ones.any() else overlapping, "inverted cell(s), folded over a neighbour")
    return cells


def is_mirrored(points: Floats, cell_type: str, cells: Indices) -> Mask:
    """Which cells have a negative volume."""
    return np.asarray(_jacobians(cell_type, points[cells]).max(axis=1) < 0)


def _jacobians(cell_type: str, corners: Floats) -> Floats:
    """det J at the quadrature points, one row a cell."""
    cell = getattr(basix.CellType, cell_type)
    element = basix.create_element(basix.ElementFamily.P, cell, 1)
    at, _ = basix.make_quadrature(cell, 2 if cell_type in TENSOR_ORDER else 1)
    slopes = element.tabulate(1, at)[1:, :, TENSOR_ORDER.get(cell_type, slice(None)), 0]
    centred = corners - corners[:, :1]
    return np.column_stack([np.linalg.det(slopes[:, point] @ centred) for point in range(len(at))])


def _overlapping(cell_type: str, cells: Indices) -> Mask:
    """Neighbours pass along the face that they share in opposite senses, unless they overlap."""
    faces = cells[:, FACES[cell_type]].reshape(-1, len(FACES[cell_type][0]))
    faces = from_lowest(faces) if faces.shape[1] > 2 else faces
    order = np.lexsort(faces.T)
    repeats = np.flatnonzero(~row_maxima(np.diff(faces[order], axis=0) != 0))
    overlapping = np.zeros(len(cells), dtype=bool)
    overlapping[order[np.append(repeats, repeats + 1)] // len(FACES[cell_type])] = True
    return overlapping
