"""XDMF, as DOLFINx writes it (a mesh and its tags, in several grids) and as meshio does."""

import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type

from ..errors import InputError
from .data import MESHIO_NAMES
from .raw import Block, RawGroup, RawMesh

_TOPOLOGIES = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}
_CELL_TYPES = {theirs: ours for ours, theirs in MESHIO_NAMES.items()}


def read_xdmf(path: Path) -> RawMesh:
    """Each value of an integer cell attribute becomes a numbered group."""
    try:
        return _read(ET.parse(path).getroot(), path.parent)
    except InputError:
        raise
    except (ET.ParseError, OSError, KeyError, ValueError, StopIteration) as error:
        raise InputError(f"it is not an XDMF mesh that can be read: {error!r}") from None


def _read(root: ET.Element, folder: Path) -> RawMesh:
    points = _values(next(root.iter("Geometry")), folder)
    names = _group_names(root)
    blocks, groups = [], []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        some = _blocks(topology, folder)
        blocks += some
        marks = {
            attribute.attrib["Name"]: _values(attribute, folder).ravel()
            for attribute in grid.findall("Attribute")
            if attribute.get("Center") == "Cell" and attribute.get("Name") != "gmsh:geometrical"
        }
        size = sum(len(block.rows) for block in some)
        marks = {n: v for n, v in marks.items() if v.dtype.kind in "iu" and len(v) == size}
        for title, values in marks.items():
            parts = np.split(values, np.cumsum([len(block.rows) for block in some]))
            for dim in sorted({block.dim for block in some}):
                pairs = [(b, part) for b, part in zip(some, parts, strict=False) if b.dim == dim]
                for number in np.unique(np.concatenate([part for _, part in pairs])).tolist():
                    members = [Block(b.cell_type, b.rows[part == number]) for b, part in pairs]
                    name = names.get((dim, number)) if len(marks) == 1 else f"{title}={number}"
                    groups.append(RawGroup(name, number, members))
    return RawMesh(np.arange(len(points)), points, blocks, groups)


def _group_names(root: ET.Element) -> dict[tuple[int, int], str]:
    """The names that meshio keeps from gmsh, by dimension and number."""
    texts = (item.text or "" for item in root.iter("Information"))
    tables = [ET.fromstring(text) for text in texts if "<map" in text]
    entries = (entry for table in tables for entry in table.iter("map"))
    return {(int(e.attrib["dim"]), int(e.text or "")): e.attrib["key"] for e in entries}


def _blocks(topology: ET.Element, folder: Path) -> list[Block]:
    kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    rows = _values(topology, folder).astype(np.int64)
    if kind == "mixed":
        found = [(block.type, block.data) for block in translate_mixed_cells(rows.ravel())]
    else:
        found = [(_TOPOLOGIES[kind], rows.reshape(len(rows), -1))]
    blocks = []
    for name, cells in found:
        if (shape := name.rstrip("0123456789")) not in _CELL_TYPES:
            raise InputError(f"it has {name} cells, which are not supported")
        blocks.append(Block(_CELL_TYPES[shape], cells))
    return blocks


def _values(parent: ET.Element, folder: Path) -> np.ndarray:
    item = next(parent.iter("DataItem"))
    text, shape = (item.text or "").strip(), [int(n) for n in item.attrib["Dimensions"].split()]
    if item.get("Format", "XML") == "XML":
        declared = item.get("DataType") or item.get("NumberType")
        whole = "Int" in declared if declared else parent.tag == "Attribute" and "." not in text
        return np.array(text.split(), dtype=np.int64 if whole else np.float64).reshape(shape)
    if item.attrib["Format"] != "HDF":
        raise InputError(f"its data is in {item.attrib['Format']} format; save it as HDF or XML")
    import h5py

    name, _, dataset = text.rpartition(":")
    if not (folder / name).is_file():
        raise InputError(f"its data file {folder / name} does not exist")
    with h5py.File(folder / name, "r") as file:
        return np.asarray(file[dataset]).reshape(shape)
