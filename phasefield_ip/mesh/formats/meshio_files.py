"""Every other format that meshio reads, with its groups."""

import gzip
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

# `meshio.read` prints its errors and ends the process; the readers behind it raise them.
from meshio._helpers import reader_map

from ...errors import InputError
from ..collapsed import unsupported
from ..raw import Block, RawGroup, RawMesh
from .pieces import Piece, assembled
from .tags import Picker, TagSet, block_of, node_block, physical_names

FORMATS = {
    suffix: names[0]
    for suffix, names in meshio.extension_to_filetypes.items()
    if names[0] in reader_map
}
"""meshio's name for the format of each suffix."""
HIGHER_ORDER = (
    "its higher-order cells are not read in this format; save it in first order, or as .msh"
)

# A working reader reads past the end of its file a few times at most; this many is a hang.
_READS_AT_THE_END = 1000


class _EndGuardedText(io.StringIO):
    """Text that stops the readers which wait for ever at the end of a file that is cut short."""

    _empty_reads = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        self._empty_reads += not line
        if self._empty_reads > _READS_AT_THE_END:
            raise EOFError("it is cut short")
        return line


class _EndGuardedFile(io.FileIO):
    """The same for the readers that need a true file."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads += not count
        if self._empty_reads > _READS_AT_THE_END:
            raise EOFError("it is cut short")
        return count


def read_with_meshio(path: Path, form: str) -> RawMesh:
    mesh = _quietly(form, lambda: _read(path, form))
    piece = piece_of(mesh)
    if form == "su2":
        names = _su2_markers(path, piece.blocks)
        piece = replace(piece, arrays=[replace(array, names=names) for array in piece.arrays])
    elif form == "tetgen":
        piece = replace(piece, arrays=[*piece.arrays, *_tetgen_faces(path)])
    elif form == "ansys" and not _lists_its_cells(path):
        raise InputError(
            "it is a Fluent mesh, which lists faces and no cells; export it from Ansys as an "
            "Abaqus .inp or Nastran .bdf file"
        )
    raw = assembled([piece])
    return replace(raw, groups=[*_sets(mesh, piece.blocks, form), *raw.groups])


def read_text(text: str, form: str) -> Any:
    return _quietly(form, lambda: reader_map[form](_EndGuardedText(text)))


def _quietly(form: str, read: Callable[[], Any]) -> Any:
    try:
        with (
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            return read()
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # the readers let out whatever they run into
        if shape := re.fullmatch(r"KeyError\('(pyramid|wedge)\d+'\)", repr(error)):
            raise unsupported(shape[1]) from None
        raise InputError(f"it cannot be read as {form}: {error!r}") from None


def _read(path: Path, form: str) -> Any:
    if form in ("ansys", "ply", "off"):
        with io.BufferedReader(_EndGuardedFile(path)) as file:
            return reader_map[form](io.TextIOWrapper(file) if form == "off" else file)
    data = path.read_bytes()
    if form == "permas":
        text = (gzip.decompress(data) if path.suffix == ".gz" else data).upper()
        if b"$FIN" not in text:
            raise InputError("it is cut short: it has no $FIN line")
        if found := re.search(rb"(?m)^\s*\$.*?\b([NE]SET)\b", text):
            raise InputError(
                f"its {found[1].decode()} cards are not read; export the mesh in another format"
            )
    elif form == "su2":
        # These are VTK's numbers for cells with middle nodes.
        if re.search(rb"(?m)^\s*NELEM\s*=.*\s+[2-7]\d\s", data):
            raise InputError(HIGHER_ORDER)
    elif form == "stl":
        if b"outer loop" in data and b"endsolid" not in data.rpartition(b"outer loop")[2]:
            raise InputError("it is cut short: it has no endsolid line")
    elif form == "wkt":
        if data.count(b"(") != data.count(b")"):
            raise InputError("it is cut short: a bracket is left open")
    elif form == "tetgen":
        for file_path in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"(?m)^\s*\d", file_path.read_bytes()):
                raise EOFError(f"{file_path.name} is empty")
    return reader_map[form](str(path))


def piece_of(mesh: Any, name: str | None = None) -> Piece:
    """A mesh of meshio's, with its arrays."""
    blocks = [block_of(cells.type, cells.data) for cells in mesh.cells]
    if not blocks:
        raise InputError("it holds no cells")
    nodes = [node_block(np.arange(len(mesh.points)))]
    arrays = [
        TagSet(title, np.concatenate([np.ravel(part) for part in parts]), blocks)
        for title, parts in mesh.cell_data.items()
        if parts and all(part is not None for part in parts)
    ]
    arrays += [TagSet(t, np.asarray(v), nodes, on_nodes=True) for t, v in mesh.point_data.items()]
    arrays = [replace(a, names=physical_names(a.title, mesh.field_data)) for a in arrays]
    return Piece(np.asarray(mesh.points, dtype=np.float64), blocks, arrays, name)


def _lists_its_cells(path: Path) -> bool:
    """Whether a section of cells has one type, and rows of nodes follow."""
    return bool(re.search(rb"\(\s*(?:[23]0)?12\s*\([^)]*[1-9]\s*\)\s*\(", path.read_bytes()))


def _su2_markers(path: Path, blocks: list[Block]) -> dict[tuple[int, int], str]:
    """Their names. meshio mixes up several zones, and takes what is left of a file for all."""
    text = path.read_text(errors="replace")

    def entries(key: str) -> list[str]:
        return re.findall(rf"(?m)^\s*(?:{key})\s*=\s*(\S+)", text)

    if len(entries("NPOIN")) > 1:
        raise InputError("it holds more than one mesh; save one zone alone")
    markers, cells = entries("MARKER_TAG"), sum(len(block.rows) for block in blocks)
    if sum(map(int, entries("NELEM|MARKER_ELEMS"))) != cells or not (
        sum(map(int, entries("NMARK"))) <= len(markers) == len(entries("MARKER_ELEMS"))
    ):
        raise InputError("it is cut short: it has fewer cells or markers than it says")
    number, by_number = 0, dict[int, str]()
    for marker in markers:
        # meshio counts on from the last marker for one that has a name.
        number = int(marker) if marker.isdecimal() else number + 1
        if by_number.setdefault(number, marker) != marker:
            raise InputError("its markers mix names and numbers; give each a name")
    named = {number: name for number, name in by_number.items() if not name.isdecimal()}
    return {(dim, number): name for number, name in named.items() for dim in range(4)}


def _tetgen_faces(path: Path) -> list[TagSet]:
    """The markers of the `.face` file, which meshio does not open."""

    def rows(suffix: str) -> list[list[str]]:
        lines = path.with_suffix(suffix).read_text().splitlines()
        return [words for line in lines if (words := line.partition("#")[0].split())]

    if not path.with_suffix(".face").is_file():
        return []
    (count, has_markers), *faces = rows(".face")
    if has_markers == "0":
        return []
    table = np.array([face[1:5] for face in faces], dtype=np.int64).reshape(int(count), 4)
    triangles = Block("triangle", table[:, :3] - int(rows(".node")[1][0]))
    return [TagSet("tetgen:face", table[:, 3], [triangles], declared=True)]


def _sets(mesh: Any, blocks: list[Block], form: str) -> Iterator[RawGroup]:
    for name, nodes in mesh.point_sets.items():
        yield RawGroup(name, None, [node_block(nodes)])
    # Only the FLAC3D reader counts through all the blocks.
    starts = np.cumsum([0, *(0 if form == "flac3d" else len(block.rows) for block in blocks)])
    pick = Picker(blocks)
    for name, parts in mesh.cell_sets.items():
        given = zip(starts, parts, strict=False)
        chosen = [np.asarray(part, np.int64) + start for start, part in given if part is not None]
        label = name.split(":")[1] if form == "flac3d" else name
        yield RawGroup(label, None, pick(np.concatenate([starts[:0], *chosen])))
