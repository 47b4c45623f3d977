"""The XML meshes of legacy FEniCS.

meshio takes the markers of their facets for those of cells. VTK and DOLFINx do not read them.
"""

import glob
import gzip
import xml.etree.ElementTree as ET
from itertools import combinations
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...runtime.parallel import Indices
from ..raw import Block, RawMesh, block_of, side_block
from .tags import TagSet, positions_of_values, tag_groups


def _parse(path: Path) -> ET.Element:
    data = path.read_bytes()
    return ET.fromstring(gzip.decompress(data) if path.suffix.lower() == ".gz" else data)


def _table(parent: ET.Element, tag: str, keys: list[str]) -> np.ndarray:
    rows = [[float(element.attrib[key]) for key in keys] for element in parent.iter(tag)]
    return np.array(rows).reshape(-1, len(keys))


def _in_order(parent: ET.Element, tag: str, keys: list[str]) -> np.ndarray:
    table = _table(parent, tag, ["index", *keys])
    return table[np.argsort(table[:, 0]), 1:]


def read_dolfin_xml(path: Path) -> RawMesh:
    """Groups come from the file's own domains, and from each `<name>_<title>.xml` beside it."""
    if (mesh := _parse(path).find("mesh")) is None:
        raise ValueError("no <mesh> element")
    shape = mesh.attrib["celltype"]
    dim = {"triangle": 2, "tetrahedron": 3}[shape]
    points = _in_order(mesh, "vertex", list("xyz"[: int(mesh.attrib["dim"])]))
    cells = block_of(shape, _in_order(mesh, shape, [f"v{i}" for i in range(dim + 1)]))
    stem = path.name[: path.name.lower().rindex(".xml")]
    beside = {
        file.name[len(stem) + 1 :].partition(".")[0]: _parse(file)
        for file in sorted(path.parent.glob(f"{glob.escape(stem)}_*{path.name[len(stem) :]}"))
    }
    # The markers in `bar_fine_ends.xml` are those of the mesh `bar_fine.xml`.
    others = tuple(f"{title}_" for title, root in beside.items() if root.find("mesh") is not None)
    sources = {"domains": mesh} | {
        title: root for title, root in beside.items() if not f"{title}_".startswith(others)
    }
    arrays = [
        _markers(title, markers, cells)
        for title, root in sources.items()
        for markers in (*root.iter("mesh_value_collection"), *root.iter("mesh_function"))
        if markers.find("mesh_value_collection") is None
    ]
    return RawMesh(points, [cells], tag_groups(arrays))


def _markers(title: str, markers: ET.Element, cells: Block) -> TagSet:
    dim = int(markers.attrib["dim"])
    # DOLFIN sorts the vertices of a cell, and counts its edges and faces from the last.
    local = list(combinations(range(cells.dim + 1), dim + 1))[:: -1 if dim else 1]
    entities = np.sort(cells.rows, axis=1)[:, local]
    if markers.tag == "mesh_value_collection":
        table = _table(markers, "value", ["cell_index", "local_entity", "value"])
        values, rows = table[:, 2], entities[tuple(table[:, :2].astype(np.int64).T)]
    else:
        values = _in_order(markers, "entity", ["value"]).ravel()
        if dim == 0:
            return TagSet.of_nodes(title, values, len(values))
        rows = _numbered(title, values, entities)
    return TagSet(title, values, [block_of("tet", rows) if dim == 3 else side_block(rows)])


def _numbered(title: str, values: np.ndarray, entities: Indices) -> Indices:
    """The entities of all cells, once each, in the order of a mesh function's values.

    Old releases of DOLFIN count them as they meet them, and later ones sort them by their
    vertices. The right order is that in which markers lie wholly on the boundary.
    """
    rows, first, counts = np.unique(
        entities.reshape(-1, entities.shape[2]), axis=0, return_index=True, return_counts=True
    )
    if len(rows) != len(values):
        raise InputError(
            f"the markers {title!r} are for another mesh: they have {len(values)} values, not "
            f"{len(rows)}; move their file away"
        )
    as_met = np.argsort(first)
    if entities.shape[1] == 1 or np.array_equal(values, values[as_met]):
        return np.asarray(rows[as_met])
    marked = positions_of_values(values).values()
    if_sorted, if_as_met = (
        sum(len(some) for some in marked if outer[some].all())
        for outer in (counts == 1, counts[as_met] == 1)
    )
    if if_sorted == if_as_met:
        raise InputError(
            f"the markers {title!r} do not show how their release of DOLFIN numbered the facets "
            "or edges; save them as XDMF, or move their file away and give places by coordinates"
        )
    return np.asarray(rows if if_sorted > if_as_met else rows[as_met])
