"""The formats that meshio reads, with checks for what it would misread.

`meshio.read` prints its errors and ends the process, so each format's own `read` is called. Some
of those never return from a file that is cut short.
"""

import gzip
import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...errors import InputError
from ...user_input.text import decode
from ..raw import Block, Picker, RawGroup, RawMesh, block_of, unsupported
from .gmsh_process import meshed_copy
from .pieces import Piece, assembled
from .tags import TagSet

FORMATS = {
    suffix: names[0]
    for suffix, names in meshio.extension_to_filetypes.items()
    if hasattr(getattr(meshio, names[0], None), "read")
}
"""meshio's name for the format of each suffix."""
_HIGHER_ORDER = (
    "its higher-order cells are not read in this format; save it in first order, or as .msh"
)
_READS_AT_THE_END = 1000
"""The number of reads at the end of a file from which a reader is taken to hang."""
_VALUE = r"""\s*=\s*("[^"]*"|\([^)]*\)|[^\s,]+)"""
_REMARKS = rf"(?i)\b(T|C|DT|STRANDID|SOLUTIONTIME|PARENTZONE|AUXDATA\s+\S+?){_VALUE}"
"""The entries of a Tecplot zone that say nothing of its cells, and on which meshio fails."""


class _EndGuardedFile(io.FileIO):
    """A file that stops the readers which wait for ever at its end."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads += not count
        if self._empty_reads > _READS_AT_THE_END:
            raise EOFError("it is cut short")
        return count


def read_with_meshio(path: Path, form: str) -> RawMesh:
    _check(path, form)
    piece = _piece(path, form)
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
    return assembled([piece])


def read_medit(path: Path) -> RawMesh:
    """meshio reads Medit's text files of first order, and gmsh second-order simplices."""
    data = path.read_bytes()
    # gmsh lists second-order hexahedra under the keyword for first order.
    if re.search(rb"Hexahedra\s+\d+\s*\n(?:[ \t]*\d+\b){21,28}\s*\n", data):
        raise InputError(_HIGHER_ORDER)
    if not re.search(rb"(?m)^\s*[A-Z][a-z]+[PQ]\d", data):
        return read_with_meshio(path, "medit")
    if re.search(rb"(?m)^\s*(?:Quadrilaterals|Hexahedra|Prisms|Pyramids|[A-Z][a-z]+P[3-9])", data):
        raise InputError(_HIGHER_ORDER)
    if not re.search(rb"(?m)^\s*End\b", data):
        raise InputError("it is cut short: it has no End line")
    return meshed_copy("convert", data, ".mesh", numbered=True)


def read_tecplot(path: Path) -> RawMesh:
    """All zones are joined, and each is a group. A time series gives its start.

    meshio reads one zone at a time. VTK rounds coordinates, and misreads a truncated file.
    """

    def entry(key: str, zone: str) -> str | None:
        found = re.search(rf"(?i)\b(?:{key}){_VALUE}", zone)
        return found[1].strip('" ') if found else None

    head, *zones = re.split(r"(?im)^[ \t]*ZONE\b", decode(path.read_bytes()))
    if not zones:
        raise ValueError("no ZONE")
    times = [entry("SOLUTIONTIME", zone) for zone in zones]
    start = next(filter(None, times), None)
    pieces = []
    for zone in (zone for zone, time in zip(zones, times, strict=True) if time in (None, start)):
        if entry("VARSHARELIST|CONNECTIVITYSHAREZONE|D", zone):
            raise InputError("its zones share their data; save it without sharing")
        text = f"{head}ZONE {re.sub(_REMARKS, '', zone).upper()}"
        text = re.sub(r"(?m)^[\s,]*\n", "", text)
        # 3*1.5 stands for 1.5 1.5 1.5.
        text = re.sub(r"(?<![^\s,])(\d+)\*([-+.\dE]+)", lambda m: f"{m[2]} " * int(m[1]), text)
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "zone.dat")).write_text(text, encoding="utf-8")
            pieces.append(replace(_piece(copy, "tecplot"), name=entry("T", zone)))
    return assembled(pieces)


def _read(path: Path, form: str) -> Any:
    read = getattr(meshio, form).read
    try:
        with (
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
            io.BufferedReader(_EndGuardedFile(path)) as file,
        ):
            if form in ("off", "tecplot"):
                return read(io.TextIOWrapper(file, encoding="utf-8"))
            return read(file if form in ("ansys", "ply") else str(path))
    except (Exception, SystemExit) as error:  # the readers let out whatever they run into
        if shape := re.fullmatch(r"KeyError\('(pyramid|wedge)\d+'\)", repr(error)):
            raise unsupported(shape[1]) from None
        raise InputError(f"it cannot be read as {form}: {error!r}") from None


def _check(path: Path, form: str) -> None:
    """Refuses a file of which meshio would silently read only a part, or on which it would hang."""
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
            raise InputError(_HIGHER_ORDER)
    elif form == "stl":
        if b"outer loop" in data and b"endsolid" not in data.rpartition(b"outer loop")[2]:
            raise InputError("it is cut short: it has no endsolid line")
    elif form == "wkt":
        if data.count(b"(") != data.count(b")"):
            raise InputError("it is cut short: a bracket is left open")
    elif form == "tetgen":
        for file_path in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"(?m)^\s*\d", file_path.read_bytes()):
                raise InputError(f"it is cut short: {file_path.name} is empty")


def _piece(path: Path, form: str) -> Piece:
    mesh = _read(path, form)
    blocks = [block_of(cells.type, cells.data) for cells in mesh.cells]
    if not blocks:
        raise InputError("it holds no cells")
    arrays = [
        TagSet(title, np.concatenate([np.ravel(part) for part in parts]), blocks)
        for title, parts in mesh.cell_data.items()
        if parts and all(part is not None for part in parts)
    ]
    arrays += [TagSet.of_nodes(t, v, len(mesh.points)) for t, v in mesh.point_data.items()]
    # Only FLAC3D gives sets. They are "kind:name:slot", and count through all cells.
    pick, sets = Picker(blocks), mesh.cell_sets.items()
    groups = [RawGroup(key.split(":")[1], None, pick(np.concatenate(parts))) for key, parts in sets]
    return Piece(mesh.points, blocks, arrays, groups=groups)


def _lists_its_cells(path: Path) -> bool:
    """Whether a section of cells has one type, and rows of nodes follow."""
    return bool(re.search(rb"\(\s*(?:[23]0)?12\s*\([^)]*[1-9]\s*\)\s*\(", path.read_bytes()))


def _su2_markers(path: Path, blocks: list[Block]) -> dict[tuple[int, int], str]:
    """The markers' names. meshio mixes up several zones, and takes half a file for all."""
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
