"""The formats of VTK, as VTK reads them."""

import math
import re
import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...errors import InputError
from ...runtime.parallel import Indices
from ..data import TENSOR_ORDER
from ..raw import Block, RawMesh, block_of, require_memory
from .pieces import Piece, assembled
from .tags import TagSet

_COLLECTIONS = (".pvd", ".vtm")
_IN_PIECES = (".vtu", ".pvtu", ".vtp")
VTK_SUFFIXES = (*_COLLECTIONS, *_IN_PIECES, ".vtk", ".vti", ".vtr", ".vts")

_CHAINS = {"POLY_VERTEX": ("vertex", 1), "POLY_LINE": ("line", 2), "TRIANGLE_STRIP": ("tri", 3)}
"""Cells that stand for a row of simple ones, with the shape and the node count of those."""
_TYPE_NAMES = {"int8": "signed_char", "int16": "short", "int32": "int"}
_TYPE_NAMES |= {"uint8": "unsigned_char", "uint16": "unsigned_short", "uint32": "unsigned_int"}
"""In a legacy file, meshio gives these types names that VTK does not know."""
_GLOBAL_IDS = ("GlobalNodeId", "GlobalPointIds", "vtkOriginalPointIds")
_COPY, _HIDDEN = 1, 32
"""The bits of vtkGhostType for a copy of another piece's cell, and for a blanked cell."""


def read_vtk(path: Path) -> RawMesh:
    """All pieces and blocks are joined. A time series gives its start."""
    for whole in path.parent.glob("*.pvtu") if path.suffix == ".vtu" else ():
        sources = re.findall(r'Source="([^"]*)"', whole.read_text(errors="replace"))
        if len(sources) > 1 and path.name in sources:
            raise InputError(f"it is one of {len(sources)} pieces of a mesh; give {whole.name}")
    grids = [(grid, name) for file, name in _files(path) for grid in _read(file)]
    if not grids:
        raise InputError("it holds no cells")
    left_out = _HIDDEN | _COPY if len(grids) > 1 else _HIDDEN
    return assembled([_piece(grid, name, left_out) for grid, name in grids])


def _files(path: Path) -> Iterator[tuple[Path, str | None]]:
    """Each data file, with its block's name. VTK would leave a block's pieces unjoined."""
    if path.suffix.lower() not in _COLLECTIONS:
        yield path, None
        return
    entries = [entry for entry in ET.parse(path).iter("DataSet") if entry.get("file")]
    for entry in entries:
        if entry.get("timestep") == entries[0].get("timestep"):
            for file, name in _files(path.parent / entry.attrib["file"]):
                yield file, name or entry.get("name")


def _read(path: Path) -> list[Any]:
    if not path.is_file():
        raise InputError(f"its data file {path} does not exist")
    if path.suffix.lower() != ".vtk":
        return _grids(path)
    data = path.read_bytes()
    for theirs, known in _TYPE_NAMES.items():
        data = data.replace(f"vtktype{theirs}".encode(), known.encode())
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(data)
        return _grids(copy)


def _grids(path: Path) -> list[Any]:
    import pyvista

    grids = []
    with _refusing_on_messages() as messages:
        reader = pyvista.get_reader(path).reader
        reader.UpdateInformation()
        count = reader.GetNumberOfPieces() if path.suffix.lower() in _IN_PIECES else 1
        for piece in range(count):
            reader.UpdatePiece(piece, count, 0)
            grid = reader.GetOutputDataObject(0)
            # Converting half a grid can crash the process.
            if messages.GetOutput() or not (cells := grid.GetNumberOfCells()):
                continue
            require_memory(cells)  # The size of its file says nothing of how large an image is.
            grids.append(pyvista.wrap(grid).cast_to_unstructured_grid())
    return grids


@contextmanager
def _refusing_on_messages() -> Iterator[Any]:
    """VTK reads on after an error, and pyvista's own catcher misses some of its messages."""
    import pyvista
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    usual, messages = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    try:
        with pyvista.vtk_verbosity("off"):
            yield messages
    finally:
        vtkOutputWindow.SetInstance(usual)
    if text := messages.GetOutput():
        reason = re.sub(r"^.*line \d+\s+(vtk\w+ \(\w+\): )?", "", text).partition("\n")[0]
        raise InputError(f"it cannot be read as VTK: {reason.strip()}")


def _piece(grid: Any, name: str | None, left_out: int) -> Piece:
    blocks, origins = _cells(grid, left_out)
    arrays = [
        TagSet(title, np.asarray(values)[origins], blocks)
        for title, values in grid.cell_data.items()
        if values.ndim == 1
    ]
    arrays += [TagSet.of_nodes(t, v, grid.n_points) for t, v in grid.point_data.items()]
    arrays = [
        replace(array, names=_group_names(array, grid.field_data))
        for array in arrays
        if array.values.dtype.kind in "iubf"
    ]
    ids = next((np.asarray(grid.point_data[t]) for t in _GLOBAL_IDS if t in grid.point_data), None)
    return Piece(np.asarray(grid.points, dtype=np.float64), blocks, arrays, name, ids)


def _cells(grid: Any, left_out: int) -> tuple[list[Block], Indices]:
    """A block for each run of like cells, and for each of their rows, its cell in the grid."""
    import pyvista

    cells = grid.GetCells()
    offsets = pyvista.convert_array(cells.GetOffsetsArray())
    nodes = pyvista.convert_array(cells.GetConnectivityArray())
    flags = np.asarray(grid.cell_data.get("vtkGhostType", 0), dtype=np.uint8)
    kept = np.flatnonzero((grid.celltypes != pyvista.CellType.EMPTY_CELL) & (flags & left_out == 0))
    kinds = np.column_stack([grid.celltypes, np.diff(offsets)])[kept]
    starts = np.flatnonzero(np.diff(kinds, axis=0, prepend=-1).any(axis=1))
    blocks, origins = [], [kept[:0]]
    for start, end in pairwise([*starts, len(kept)]):
        name, size = pyvista.CellType(kinds[start, 0]).name, kinds[start, 1]
        rows = nodes[offsets[kept[start:end], None] + np.arange(size)]
        if name in _CHAINS:
            shape, width = _CHAINS[name]
            block = block_of(shape, sliding_window_view(rows, width, axis=1).reshape(-1, width))
        elif name in ("PIXEL", "VOXEL"):
            shape = "quadrilateral" if name == "PIXEL" else "hexahedron"
            block = block_of(shape, rows[:, TENSOR_ORDER[shape]])
        else:
            block = block_of(name.lower().rpartition("_")[2], rows)
        # The other nodes of a Bézier cell are not on its edges.
        blocks.append(replace(block, rows=block.corners) if "BEZIER" in name else block)
        origins.append(np.repeat(kept[start:end], len(block.rows) // len(rows)))
    return blocks, np.concatenate(origins)


def _group_names(array: TagSet, fields: Any) -> dict[tuple[int, int], str]:
    """The names that meshio has written for an array's values, by dimension and value."""
    if array.title == "gmsh:physical":
        pairs = {name: np.ravel(pair) for name, pair in fields.items() if np.size(pair) == 2}
        return {(int(dim), int(number)): name for name, (number, dim) in pairs.items()}
    # The sets a and b become the array "a-b", with 0, 1, and -1 for neither.
    parts = array.title.split("-")
    # For point sets, meshio 5.3 joins the names with "a-b" instead of "-", giving "aa-bb".
    count = math.isqrt(len(parts) - 1) + 1
    first, last = parts[0], parts[-1]
    halves = [first[: len(first) // 2], *parts[1 : count - 1], last[len(last) // 2 :]]
    names = halves if "-".join(halves).join(halves) == array.title else parts
    values = np.unique(array.values)
    if len(values) < 2 or not np.array_equal(values[values != -1], np.arange(len(names))):
        return {}
    return {(dim, number): name for number, name in enumerate(names) for dim in range(4)}
