"""XDMF, as DOLFINx and FEniCS write it (a mesh and its tags, in several grids) and meshio does.

On DOLFINx's tags, VTK's reader crashes and meshio's fails. VTK also rounds coordinates whose
precision is not declared, as in DOLFINx's files. DOLFINx's reader knows no mixed topology.
"""

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from meshio.xdmf.common import xdmf_idx_to_meshio_type

from ...errors import InputError
from ...runtime.parallel import Floats
from ..data import CORNERS
from ..raw import (
    Block,
    Picker,
    RawGroup,
    RawMesh,
    block_of,
    blocks_of,
    cell_type_of,
    in_space,
    node_block,
)
from ..topology import is_among
from .pieces import Piece, assembled, lies_on, with_groups_of
from .tags import TagSet, tag_groups

_NUMBER_KINDS = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}
_COUNTED = {1: "polyvertex", 2: "polyline", 3: "polygon"}
"""The codes in a mixed topology that are followed by the number of nodes."""
_TOUCHING = 1e-6
"""The overlap of the boxes of two grids that only touch, as a share of their width."""


class _Document:
    """The XML of a file, with its inclusions, references and arrays."""

    def __init__(self, path: Path) -> None:
        self._roots: dict[Path, ET.Element] = {}
        self._files: dict[ET.Element, Path] = {}
        self._arrays: dict[ET.Element, np.ndarray] = {}
        self.root = self._load(path)

    def _load(self, path: Path) -> ET.Element:
        if path not in self._roots:
            self._roots[path] = ET.parse(path).getroot()
            self._files |= dict.fromkeys(self._roots[path].iter(), path)
        return self._roots[path]

    def children(self, parent: ET.Element, tag: str) -> list[ET.Element]:
        """The children with this tag: its own, then those that it includes."""
        found = parent.findall(tag)
        for include in (child for child in parent if child.tag.endswith("}include")):
            path = self._files[include]
            root = self._load(path.parent / include.attrib["href"] if include.get("href") else path)
            pointer = include.get("xpointer")
            targets = _select(root, pointer) if pointer else [root]
            found += [target for target in targets if target.tag == tag]
        return found

    def resolved(self, element: ET.Element) -> ET.Element:
        """What an element with a `Reference` stands for."""
        if (reference := element.get("Reference")) is None:
            return element
        pointer = (element.text or "").strip() if reference == "XML" else reference
        targets = _select(self._roots[self._files[element]], pointer)
        if not targets:
            raise InputError(f"it refers to {pointer}, which it does not hold")
        return self.resolved(targets[0])

    def arrays(self, parent: ET.Element) -> list[np.ndarray]:
        items = [self.resolved(i) for i in self.children(self.resolved(parent), "DataItem")]
        for item in items:
            if item not in self._arrays:
                self._arrays[item] = self._read(item)
        return [self._arrays[item] for item in items]

    def _read(self, item: ET.Element) -> np.ndarray:
        if (kind := item.get("ItemType", "Uniform")) != "Uniform":
            raise InputError(f"it has a {kind} data item, which is not read; save plain arrays")
        text, shape = (item.text or "").strip(), list(map(int, item.attrib["Dimensions"].split()))
        declared = item.get("DataType") or item.get("NumberType")
        form = item.get("Format", "XML")
        if form == "XML":
            # DOLFINx declares no type for its tags.
            whole = declared != "Float" if declared else not re.search(r"[^\d\s-]", text)
            integer = np.uint64 if declared == "UInt" else np.int64
            return np.array(text.split(), dtype=integer if whole else np.float64).reshape(shape)
        if form not in ("HDF", "Binary"):
            raise InputError(f"its data is in {form} format; save it as HDF or XML")
        name, _, dataset = text.rpartition(":") if form == "HDF" else (text, "", "")
        if not (path := self._files[item].parent / name).is_file():
            raise InputError(f"its data file {path} does not exist")
        if form == "Binary":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            size = 1 if "Char" in (declared or "") else item.get("Precision", "4")
            dtype = f"{order}{_NUMBER_KINDS[declared or 'Float']}{size}"
            count, offset = int(np.prod(shape)), int(item.get("Seek", 0))
            return np.fromfile(path, dtype, count, offset=offset).reshape(shape)
        import h5py

        with h5py.File(path, "r") as file:
            return np.asarray(file[dataset]).reshape(shape)


def _select(root: ET.Element, pointer: str) -> list[ET.Element]:
    """What an XPointer names, in the forms that DOLFINx, FEniCS, meshio and ParaView write."""
    above = ET.Element("document")
    above.append(root)
    if steps := re.fullmatch(r"element\(([/\d]+)\)", pointer):
        for step in steps[1].strip("/").split("/"):
            above = above[int(step) - 1]
        return [above]
    path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
    # ElementTree knows no `self::`; the caller picks by tag.
    tags = re.findall(r"self::(\w+)", path)
    found = above.findall("." + re.sub(r"\[\s*self::[^\]]*\]", "", path))
    return [element for element in found if not tags or element.tag in tags]


def read_xdmf(path: Path) -> RawMesh:
    """Each value of a whole-numbered attribute becomes a group. A time series gives its start."""
    document = _Document(path)
    domains = document.children(document.root, "Domain")
    grids = [grid for domain in domains for grid in _grids(document, domain)]
    # Grids on the same points are one mesh. A grid without points is on the first.
    by_points: list[tuple[Floats, list[ET.Element]]] = []
    for grid in grids:
        points = _points(document, grid)
        same = (on for known, on in by_points if not len(points) or np.array_equal(known, points))
        if (sharing := next(same, None)) is None:
            by_points.append((points, [grid]))
        else:
            sharing.append(grid)
    if not by_points:
        raise ValueError("no grid has a topology")
    parts = [(_mesh(document, points, on), on[0]) for points, on in by_points]
    (mesh, first), *others = sorted(parts, key=lambda part: -part[0].dim)
    pieces = {
        grid
        for collection in document.root.iter("Grid")
        if collection.get("GridType") == "Collection" and not _is_series(collection)
        for grid in document.children(collection, "Grid")
    }
    for other, grid in others:
        if other.dim < mesh.dim or _repeats_cells(mesh, other):
            mesh = with_groups_of(mesh, other)
            continue
        if grid not in pieces and _overlap(mesh, other):
            both = f"the grids {first.get('Name', '')!r} and {grid.get('Name', '')!r}"
            raise InputError(f"it holds more than one mesh: {both} overlap; save one alone")
        mesh = assembled([Piece(m.points, m.blocks, [], groups=m.groups) for m in (mesh, other)])
    return mesh


def _is_series(grid: ET.Element) -> bool:
    return grid.get("CollectionType") == "Temporal"


def _grids(document: _Document, parent: ET.Element) -> Iterator[ET.Element]:
    children = document.children(parent, "Grid")
    if _is_series(parent):
        # DOLFINx gives each function of a time a grid of its own.
        times = [time.get("Value") if (time := g.find("Time")) is not None else g for g in children]
        children = [grid for grid, time in zip(children, times, strict=True) if time == times[0]]
    for grid in children:
        if document.children(grid, "Topology"):
            yield grid
        yield from _grids(document, grid)


def _points(document: _Document, grid: ET.Element) -> Floats:
    if not (found := document.children(grid, "Geometry")):
        return np.empty((0, 3))
    geometry = document.resolved(found[0])
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    arrays = document.arrays(geometry)
    if kind in ("X_Y", "X_Y_Z"):
        return in_space(np.column_stack([array.ravel() for array in arrays]))
    if kind not in ("XY", "XYZ"):
        raise InputError(f"its geometry is of type {kind}; save it as an unstructured grid")
    return in_space(arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind)))


def _mesh(document: _Document, points: Floats, grids: list[ET.Element]) -> RawMesh:
    names = _group_names(document.root)
    topologies: dict[ET.Element, list[Block]] = {}
    arrays, sets = [], []
    for grid in grids:
        topology = document.resolved(document.children(grid, "Topology")[0])
        if topology not in topologies:
            topologies[topology] = _blocks(document, topology)
        blocks, on_cells = topologies[topology], []
        for attribute in document.children(grid, "Attribute"):
            centre, title = attribute.get("Center", "Node"), attribute.get("Name", "")
            if centre == "Cell":
                on_cells.append(TagSet(title, document.arrays(attribute)[0], blocks, names))
            elif centre in ("Face", "Edge") and document.arrays(attribute)[0].dtype.kind in "iu":
                raise _on_sides(title)
            elif centre == "Node" and attribute.find("DataItem[@ItemType]") is None:
                arrays.append(TagSet.of_nodes(title, document.arrays(attribute)[0], len(points)))
        arrays += _named(on_cells)
        pick = Picker(blocks)
        sets += [_set(document, one, pick) for one in document.children(grid, "Set")]
    blocks = [block for some in topologies.values() for block in some]
    return RawMesh(points, blocks, tag_groups(arrays) + sets)


def _named(arrays: list[TagSet]) -> list[TagSet]:
    """Several tag sets of one grid name their groups `title=value`, unless gmsh has named them."""
    arrays = [array for array in arrays if array.holds_tags()]
    if len(arrays) == 1:
        return arrays

    def names(array: TagSet) -> dict[tuple[int, int], str]:
        if array.title == "gmsh:physical" and array.names:
            return dict(array.names)
        values = np.unique(array.values).tolist() if array.is_integer else []
        return {(dim, value): f"{array.title}={value}" for dim in range(4) for value in values}

    return [replace(array, names=names(array)) for array in arrays]


def _set(document: _Document, element: ET.Element, pick: Picker) -> RawGroup:
    kind, name = element.get("SetType") or element.get("Type"), element.get("Name")
    if kind not in ("Node", "Cell"):
        raise _on_sides(name)
    members = document.arrays(element)[0].ravel().astype(np.int64)
    return RawGroup(name, None, [node_block(members)] if kind == "Node" else pick(members))


def _on_sides(name: str | None) -> InputError:
    return InputError(
        f"{name!r} is given on faces or edges, which XDMF does not number; save those as a grid "
        "of their own, or leave it out"
    )


def _group_names(root: ET.Element) -> dict[tuple[int, int], str]:
    """The names that meshio keeps from gmsh, by dimension and number."""
    texts = (item.text or "" for item in root.iter("Information"))
    tables = [ET.fromstring(text) for text in texts if "<map" in text]
    entries = (entry for table in tables for entry in table.iter("map"))
    return {(int(e.attrib["dim"]), int(e.text or "")): e.attrib["key"] for e in entries}


def _blocks(document: _Document, topology: ET.Element) -> list[Block]:
    kind = topology.get("TopologyType") or topology.attrib["Type"]
    if kind.lower().endswith("mesh"):
        raise InputError(f"its topology is a {kind}; save it as an unstructured grid")
    rows = document.arrays(topology)[0].astype(np.int64)
    offset = int(topology.get("BaseOffset", 0))
    if kind.lower() == "mixed":
        return [replace(b, rows=b.rows - offset) for b in blocks_of(_mixed(rows.ravel().tolist()))]
    if rows.ndim == 1 or rows.shape[1] == 1:
        rows = rows.reshape(-1, int(topology.get("NodesPerElement") or _node_count(kind)))
    return [block_of(kind, rows - offset)]


def _node_count(name: str) -> int:
    stated = re.search(r"\d+$", name)
    return int(stated[0]) if stated else CORNERS[cell_type_of(name)]


def _mixed(stream: list[int]) -> Iterator[tuple[str, list[int]]]:
    """The shape and nodes of each cell. meshio's own function loses its place at vertices."""
    at = 0
    while at < len(stream):
        code = stream[at]
        name = _COUNTED.get(code) or xdmf_idx_to_meshio_type[code]
        at += 2 if code in _COUNTED else 1
        count = stream[at - 1] if code in _COUNTED else _node_count(name)
        if not 0 < count <= len(stream) - at:
            raise ValueError("the mixed topology is cut short")
        yield name, stream[at : at + count]
        at += count


def _repeats_cells(mesh: RawMesh, other: RawMesh) -> bool:
    if not lies_on(mesh, other):
        return False
    whole = replace(other, groups=[RawGroup(None, None, other.blocks)])
    return all(
        sum(is_among(block.rows, own.corners).sum() for own in mesh.blocks) >= len(block.rows)
        for block in with_groups_of(mesh, whole).groups[-1].blocks
        if block.dim == mesh.dim
    )


def _overlap(mesh: RawMesh, other: RawMesh) -> bool:
    low = np.maximum(mesh.points.min(axis=0), other.points.min(axis=0))
    high = np.minimum(mesh.points.max(axis=0), other.points.max(axis=0))
    return bool((high - low > _TOUCHING * np.ptp(mesh.points, axis=0).max()).sum() >= mesh.dim)
