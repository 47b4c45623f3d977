"""XDMF, as DOLFINx and FEniCS write it (a mesh and its tags, in several grids) and meshio does."""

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
from ..raw import Block, RawGroup, RawMesh, find_rows, in_space
from .joining import joined, lies_on, with_groups_of
from .tags import Picker, TagSet, block_of, blocks_of, cell_type_of, node_block, tag_groups
from .xdmf_document import Document

_COUNTED = {1: "polyvertex", 2: "polyline", 3: "polygon"}
"""In a mixed topology, these codes are followed by the number of nodes."""
# Grids whose boxes share less than this fraction of their width only touch.
_TOUCHING = 1e-6


def read_xdmf(path: Path) -> RawMesh:
    """Each value of a whole-numbered attribute becomes a group. A time series gives its start."""
    try:
        return _read(Document(path))
    except InputError:
        raise
    except (SyntaxError, OSError, LookupError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"it is not an XDMF mesh that can be read: {error!r}") from None


def _read(document: Document) -> RawMesh:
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
        mesh = joined(mesh, other)
    return mesh


def _is_series(grid: ET.Element) -> bool:
    return grid.get("CollectionType") == "Temporal"


def _grids(document: Document, parent: ET.Element) -> Iterator[ET.Element]:
    children = document.children(parent, "Grid")
    if _is_series(parent):
        # DOLFINx gives each function of a time a grid of its own.
        times = [time.get("Value") if (time := g.find("Time")) is not None else g for g in children]
        children = [grid for grid, time in zip(children, times, strict=True) if time == times[0]]
    for grid in children:
        if document.children(grid, "Topology"):
            yield grid
        yield from _grids(document, grid)


def _points(document: Document, grid: ET.Element) -> Floats:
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


def _mesh(document: Document, points: Floats, grids: list[ET.Element]) -> RawMesh:
    names = _group_names(document.root)
    topologies: dict[ET.Element, list[Block]] = {}
    arrays, sets = [], []
    nodes = [node_block(np.arange(len(points)))]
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
                arrays.append(TagSet(title, document.arrays(attribute)[0], nodes, on_nodes=True))
        arrays += _named(on_cells)
        pick = Picker(blocks)
        sets += [_set(document, one, pick) for one in document.children(grid, "Set")]
    blocks = [block for some in topologies.values() for block in some]
    return RawMesh(np.arange(len(points)), points, blocks, tag_groups(arrays) + sets)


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


def _set(document: Document, element: ET.Element, pick: Picker) -> RawGroup:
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


def _blocks(document: Document, topology: ET.Element) -> list[Block]:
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
        sum(len(find_rows(block.rows, own.corners)) for own in mesh.blocks) >= len(block.rows)
        for block in with_groups_of(mesh, whole).groups[-1].blocks
        if block.dim == mesh.dim
    )


def _overlap(mesh: RawMesh, other: RawMesh) -> bool:
    low = np.maximum(mesh.points.min(axis=0), other.points.min(axis=0))
    high = np.minimum(mesh.points.max(axis=0), other.points.max(axis=0))
    return bool((high - low > _TOUCHING * np.ptp(mesh.points, axis=0).max()).sum() >= mesh.dim)
