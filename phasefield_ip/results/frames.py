"""The fields of one step, as arrays and as VTK files."""

import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import meshio
import numpy as np
from mpi4py import MPI

from ..body.body import Body, once_per_body
from ..errors import InputError
from ..fem.state import State
from ..measures.split_nodes import split_nodes
from ..measures.stress import nodal_stress
from ..mesh.data import CELL_DIMENSION, MESHIO_NAMES, MIRRORED, TENSOR_ORDER
from ..mesh.quality import is_mirrored
from ..physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from ..runtime.parallel import Floats, Indices, on_root, together
from .files import replace_text
from .sketch import Sketch, read_sketch

SERIES = "fields.pvd"
FOLDER = "fields"
REGION = "region"
_SERIES_END = b"</Collection>\n</VTKFile>"
_OWN_FILE = re.compile(r"(?:\.draft-)?step-(\d{6,})(?:-\d+\.vtu|\.pvtu)")


@dataclass(frozen=True)
class Frame:
    """Points in 3D, cells with corners in VTK's order, and the point arrays by name."""

    points: Floats
    cell_type: str
    cells: Indices
    arrays: dict[str, Floats]
    sketch: Sketch | None = None
    regions: Indices | None = None
    """The index of each cell's material. Earlier releases did not store it."""

    @property
    def dim(self) -> int:
        return CELL_DIMENSION[self.cell_type]

    def as_meshio(self) -> meshio.Mesh:
        cells = [(MESHIO_NAMES[self.cell_type], self.cells)]
        cell_data = {} if self.regions is None else {REGION: [self.regions]}
        return meshio.Mesh(self.points, cells, self.arrays, cell_data)


def local_frame(body: Body, state: State) -> Frame:
    """This rank's part of the body, with a point on an interface once for each side. A field that
    the problem does not have is stored as zeros."""
    nodes, copies = body.nodes, split_nodes(body)
    to_3d = ((0, 0), (0, 3 - nodes.mesh.dim))
    arrays = {}
    arrays[DISPLACEMENT] = np.pad(state.fields[DISPLACEMENT][copies.node], to_3d)
    for name in (DAMAGE, PLASTIC_STRAIN):
        values, arrays[name] = state.fields.get(name), np.zeros(len(copies.node))
        if values is not None:
            arrays[name][copies.of_cells] = body.at_corners(values)[: nodes.owned_cells]
    for each in body.formulation.further_results:
        values = (state.fields | state.history)[each.name][copies.node]
        arrays[each.name] = values[:, 0] if each.components == 1 else values
    for variable in body.formulation.results_in_cells:
        arrays[variable.name] = _at_copies(body, state.history[variable.name].mean(axis=(1, 2)))
    arrays["stress"] = nodal_stress(body, state)
    cell_type, points = nodes.mesh.domain.topology.cell_name(), nodes.points[copies.node]
    regions = body.materials[: nodes.owned_cells].astype(np.int32)
    return Frame(np.pad(points, to_3d), cell_type, _oriented_cells(body), arrays, regions=regions)


def _at_copies(body: Body, in_cells: Floats) -> Floats:
    """The mean over the cells round each point, weighted by their volumes."""
    volumes = body.cell_volumes * body.circumferences
    shares = np.column_stack([in_cells * volumes, volumes])[:, None]
    sums = split_nodes(body).summed(shares.repeat(body.nodes.of_cells.shape[1], axis=1))
    return np.asarray(sums[:, 0] / sums[:, 1])


@once_per_body
def _oriented_cells(body: Body) -> Indices:
    """The cells, with their corners in VTK's order and positive volumes."""
    cell_type, copies = body.nodes.mesh.domain.topology.cell_name(), split_nodes(body)
    points = body.nodes.points[copies.node]
    cells = copies.of_cells[:, TENSOR_ORDER.get(cell_type, slice(None))].astype(np.int32)
    mirrored = is_mirrored(points, cell_type, cells)
    cells[mirrored] = cells[mirrored][:, MIRRORED[cell_type]]
    return cells


def joined(parts: Sequence[Frame]) -> Frame:
    offsets = np.cumsum([0, *(len(part.points) for part in parts[:-1])])
    regions = [part.regions for part in parts if part.regions is not None]
    return Frame(
        np.concatenate([part.points for part in parts]),
        parts[0].cell_type,
        np.concatenate([part.cells + offset for part, offset in zip(parts, offsets, strict=True)]),
        {name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays},
        regions=np.concatenate(regions) if regions else None,
    )


def write_frame(folder: Path, step: int, frame: Frame, comm: MPI.Comm) -> None:
    """Write a step's fields, a piece a rank. The series lists it once all pieces are whole."""
    stem = f"step-{step:06d}"
    piece = f"{stem}-{comm.rank}.vtu" if len(frame.cells) else None
    with together(comm):
        (folder / FOLDER).mkdir(exist_ok=True)
        if piece:
            meshio.vtu.write(folder / FOLDER / piece, frame.as_meshio(), compression=None)
    pieces = [name for name in comm.allgather(piece) if name]

    def publish() -> None:
        _write_xml(folder / FOLDER / f"{stem}.pvtu", _piece_list(frame, pieces))
        _append_to_series(folder, step)

    on_root(comm, publish)


def _index_name(step: int) -> str:
    return f"{FOLDER}/step-{step:06d}.pvtu"


def _append_to_series(folder: Path, step: int) -> None:
    """Add a step to the series by overwriting its closing tags, at a constant cost."""
    entry = b"  " + ET.tostring(_series_entry(step, _index_name(step))) + b"\n  "
    with suppress(FileNotFoundError), (folder / SERIES).open("r+b", buffering=0) as file:
        end = file.seek(max(file.seek(0, os.SEEK_END) - len(_SERIES_END), 0))
        if file.read() == _SERIES_END:
            file.seek(end)
            if file.write(entry + _SERIES_END) == len(entry + _SERIES_END):
                return
    write_series(folder, whole_frames(folder))


def _series_entry(step: int, file: str) -> ET.Element:
    return ET.Element("DataSet", timestep=str(step), part="0", file=file)


def is_own_series(folder: Path) -> bool:
    """Whether the series lists only a run's own files."""
    try:
        listed = [
            (e.get("timestep"), e.get("file")) for e in ET.parse(folder / SERIES).iter("DataSet")
        ]
        return bool(listed) and all(file == _index_name(int(time or "")) for time, file in listed)
    except (OSError, LookupError, ValueError, ET.ParseError):
        return False


def own_files(folder: Path) -> list[tuple[int, Path]]:
    """The field files of a results folder, each with its step."""
    paths = (folder / FOLDER).glob("*")
    return [(int(match[1]), path) for path in paths if (match := _OWN_FILE.fullmatch(path.name))]


def files_of(folder: Path, step: int, rank: int) -> list[Path]:
    """The files that one rank writes for a step."""
    endings = [f"-{rank}.vtu"] + ([] if rank else [".pvtu"])
    return [folder / FOLDER / f"step-{step:06d}{ending}" for ending in endings]


def drop_frames_after(folder: Path, step: int) -> list[int]:
    """Rebuild the series from the files. Returns the steps whose files are there but damaged."""
    for number, file in own_files(folder):
        if number > step:
            file.unlink()
    whole = whole_frames(folder)
    write_series(folder, whole)
    return sorted({number for number, _ in own_files(folder)} - whole.keys())


def whole_frames(folder: Path) -> dict[int, str]:
    """The file of each step none of whose pieces is missing or cut short."""
    return {
        step: _index_name(step)
        for step, path in sorted(own_files(folder))
        if path.match("step-*.pvtu") and _is_whole(path)
    }


def _is_whole(index: Path) -> bool:
    try:
        for piece in ET.parse(index).iter("Piece"):
            with (index.parent / piece.attrib["Source"]).open("rb") as file:
                file.seek(-32, os.SEEK_END)
                if b"</VTKFile>" not in file.read():
                    return False
    except (OSError, KeyError, ET.ParseError):
        return False
    return True


def read_series(folder: Path) -> dict[int, str]:
    """The file of each stored step; from the files themselves if the series is lost."""
    try:
        entries = ET.parse(folder / SERIES).iter("DataSet")
        return {int(entry.attrib["timestep"]): entry.attrib["file"] for entry in entries}
    except (FileNotFoundError, LookupError, ValueError, ET.ParseError):
        return whole_frames(folder)


def write_series(folder: Path, files: dict[int, str]) -> None:
    if not files:
        (folder / SERIES).unlink(missing_ok=True)
        return
    collection = ET.Element("Collection")
    collection.extend([_series_entry(*entry) for entry in sorted(files.items())])
    _write_xml(folder / SERIES, collection)


def read_frame(folder: Path, step: int) -> Frame:
    index = folder / _index_name(step)
    cell_types = {theirs: ours for ours, theirs in MESHIO_NAMES.items()}
    parts = []
    try:
        for piece in ET.parse(index).iter("Piece"):
            mesh = meshio.vtu.read(index.parent / piece.attrib["Source"])
            (block,) = mesh.cells
            part = Frame(mesh.points, cell_types[block.type], block.data, mesh.point_data)
            parts.append(replace(part, regions=mesh.cell_data.get(REGION, [None])[0]))
    except (OSError, ValueError, KeyError, AssertionError, ET.ParseError, meshio.ReadError):
        raise InputError(f"the fields of step {step} in {folder} are missing or damaged") from None
    return replace(joined(parts), sketch=read_sketch(folder))


def _piece_list(frame: Frame, pieces: list[str]) -> ET.Element:
    grid = ET.Element("PUnstructuredGrid", GhostLevel="0")
    point_data, points = ET.SubElement(grid, "PPointData"), ET.SubElement(grid, "PPoints")
    for name, values in frame.arrays.items():
        width = str(values.shape[1] if values.ndim > 1 else 1)
        ET.SubElement(point_data, "PDataArray", type="Float64", Name=name, NumberOfComponents=width)
    ET.SubElement(points, "PDataArray", type="Float64", NumberOfComponents="3")
    ET.SubElement(ET.SubElement(grid, "PCellData"), "PDataArray", type="Int32", Name=REGION)
    for piece in pieces:
        ET.SubElement(grid, "Piece", Source=piece)
    return grid


def _write_xml(path: Path, content: ET.Element) -> None:
    root = ET.Element("VTKFile", type=content.tag, version="0.1")
    root.append(content)
    ET.indent(root)
    replace_text(path, ET.tostring(root, encoding="unicode", xml_declaration=True))
