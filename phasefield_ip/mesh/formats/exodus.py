"""Exodus II, as Cubit and MOOSE write it.

meshio drops its side sets. VTK's Exodus reader rounds its coordinates to single precision, and
empties the sets of a file that is cut short. Its IOSS reader skips element sets, takes the edges of
MOOSE's triangles for faces, and ends the process on a file that is cut short.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.parallel import Indices
from ..data import FACES, corner_table
from ..raw import Block, Picker, RawGroup, RawMesh, block_of, node_block, side_block
from ..topology import row_keys

_SIDES = FACES | {
    "tetrahedron": corner_table("013 123 032 021"),
    "hexahedron": corner_table("0154 1265 2376 0473 0321 4567"),
}
"""The corners of each side, in the order of the Exodus II manual."""

type _SideSet = dict[int, tuple[Indices, Indices]]
"""For each block, some of its cells and a side of each, counted from 0."""


def read_exodus(path: Path) -> RawMesh:
    """Blocks and sets of sides, nodes and elements become groups, with their ids and names."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        return _read(file.variables)


def _read(arrays: dict[str, Any]) -> RawMesh:
    if "coord" in arrays:
        points = arrays["coord"][:].T
    else:
        points = np.column_stack([arrays[f"coord{a}"][:] for a in "xyz" if f"coord{a}" in arrays])
    blocks, kinds, groups = [], [], []
    for table, name, number in _entries(arrays, "eb", "connect"):
        kinds.append(arrays[f"connect{table}"].elem_type.strip().upper())
        blocks.append(block_of(kinds[-1], _counted(arrays[f"connect{table}"], len(points))))
        groups.append(RawGroup(name, number, blocks[-1:], "block"))
    starts = np.cumsum([0, *(len(block.rows) for block in blocks)])
    entries = list(_entries(arrays, "ss", "elem_ss"))
    side_sets = []
    for table, _, _ in entries:
        cells = _counted(arrays[f"elem_ss{table}"], starts[-1])
        sides = _counted(arrays[f"side_ss{table}"], len(_SIDES["hexahedron"]))
        owners = np.searchsorted(starts, cells, side="right") - 1
        side_sets.append(
            {b: (cells[owners == b] - starts[b], sides[owners == b]) for b in np.unique(owners)}
        )
    triangles = [index for index, kind in enumerate(kinds) if re.fullmatch(r"TRI(ANGLE)?\d*", kind)]
    shells = {index for index, kind in enumerate(kinds) if "SHELL" in kind}
    if points.shape[1] == 3 and _are_shells(triangles, blocks, side_sets):
        shells.update(triangles)
    for (_, name, number), parts in zip(entries, side_sets, strict=True):
        found = [one for b, part in parts.items() for one in _sides(blocks[b], *part, b in shells)]
        groups.append(RawGroup(name, number, found, "sideset"))
    pick = Picker(blocks)
    for table, name, number in _entries(arrays, "els", "elem_els"):
        cells = _counted(arrays[f"elem_els{table}"], starts[-1])
        groups.append(RawGroup(name or f"elemset={number}", None, pick(cells)))
    for table, name, number in _entries(arrays, "ns", "node_ns"):
        nodes = node_block(_counted(arrays[f"node_ns{table}"], len(points)))
        groups.append(RawGroup(name, number, [nodes], "nodeset"))
    return RawMesh(points, blocks, groups)


def _counted(array: Any, count: int) -> Indices:
    """An array's numbers, counted from 0. netCDF gives zeros for what is missing from a file."""
    numbers = np.asarray(array[:], dtype=np.int64) - 1
    if ((numbers < 0) | (numbers >= count)).any():
        raise InputError(f"it is cut short or damaged: {array.name} has a number out of range")
    return numbers


def _entries(
    arrays: dict[str, Any], kind: str, table: str
) -> Iterator[tuple[int, str | None, int]]:
    """The table number, name and id of each block or set that is not empty."""
    for index, number in enumerate(arrays[f"{kind}_prop1"][:] if f"{kind}_prop1" in arrays else ()):
        if f"{table}{index + 1}" in arrays:
            text = arrays[f"{kind}_names"][index].tobytes() if f"{kind}_names" in arrays else b""
            name = text.partition(b"\0")[0].decode(errors="replace").strip()
            yield index + 1, name or None, int(number)


def _are_shells(triangles: list[int], blocks: list[Block], side_sets: list[_SideSet]) -> bool:
    """Whether these blocks of triangles in space have the edges 3 to 5, as the manual says.

    libMesh and MOOSE number them 1 to 3. Where both can be meant, side 3 shows which: it is
    another edge in each, and side sets follow the border of a block.
    """
    parts = [(b, *part) for one in side_sets for b, part in one.items() if b in triangles]
    if not parts:
        return False
    if any(sides.max() > 2 for _, _, sides in parts) or any(block.dim == 3 for block in blocks):
        return True
    votes = 0
    for index in triangles:
        edges = row_keys(blocks[index].corners[:, FACES["triangle"]].reshape(-1, 2))
        _, edge_of, counts = np.unique(edges, return_inverse=True, return_counts=True)
        on_border = (counts[edge_of] == 1).reshape(-1, 3)
        for cells in (cells[sides == 2] for b, cells, sides in parts if b == index):
            votes += int(on_border[cells, 0].sum()) - int(on_border[cells, 2].sum())
    if votes:
        return votes > 0
    # A set of faces takes in whole blocks.
    low = [(len(np.unique(cells[sides < 2])), len(blocks[b].rows)) for b, cells, sides in parts]
    return all(count in (0, whole) for count, whole in low)


def _sides(block: Block, cells: Indices, sides: Indices, is_shell: bool) -> Iterator[Block]:
    rows = block.corners[cells]
    if block.dim < 2:
        yield Block(block.cell_type, rows)
        return
    if is_shell:
        # Its first two sides are its faces.
        if (sides < 2).any():
            yield Block(block.cell_type, rows[sides < 2])
        rows, sides = rows[sides >= 2], sides[sides >= 2] - 2
    if len(rows):
        corners = np.array(_SIDES[block.cell_type])[sides]
        yield side_block(np.take_along_axis(rows, corners, axis=1))
