"""Netgen's meshes. meshio fails on those of Netgen 6.2.2608, and keeps one face of each name."""

import gzip
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...user_input.text import decode
from ..data import MIRRORED
from ..raw import RawMesh, blocks_of, shape_of
from .tags import TagSet, tag_groups

_NAMES = ("materials", "bcnames", "cd2names", "cd3names")
"""The sections that name the indices, from the mesh's own dimension down."""
_NODE_ORDERS = {
    ("triangle", 6): [0, 1, 2, 5, 3, 4],
    ("quadrilateral", 8): [0, 1, 2, 3, 4, 7, 5, 6],
    ("tetrahedron", 4): MIRRORED["tetrahedron"],
    ("tetrahedron", 10): [0, 2, 1, 3, 5, 7, 4, 6, 9, 8],
    ("hexahedron", 8): MIRRORED["hexahedron"],
    ("hexahedron", 20): [0, 3, 2, 1, 4, 7, 6, 5, 10, 9, 11, 8, 16, 19, 18, 17, 14, 13, 15, 12],
}
"""Netgen's nodes in VTK's order, where that differs."""

type _Rows = list[list[str]]


def read_netgen(path: Path) -> RawMesh:
    """The index of each material, boundary, edge and point is a group, with its name."""
    data = path.read_bytes()
    sections = _sections(decode(gzip.decompress(data) if path.suffix.lower() == ".gz" else data))
    dim = int(sections.get("dimension", [["3"]])[0][0])
    points = np.array(sections["points"][1:], dtype=np.float64)[:, :3]
    cells, indices = [], []
    for title, rows in sections.items():
        for cell_dim, index, nodes in _elements(title, rows, dim):
            shape = shape_of(cell_dim, len(nodes))
            order = _NODE_ORDERS.get((shape, len(nodes)), range(len(nodes)))
            cells.append((shape, [int(nodes[i]) - 1 for i in order]))
            indices.append(index)
    names = {
        (dim - depth, int(index)): " ".join(words)
        for depth, title in enumerate(_NAMES)
        for index, *words in sections.get(title, [])[1:]
        if words
    }
    for index, row in enumerate(sections.get("edgedescriptors", [])[1:], start=1):
        if row[8:] not in ([], ["default"]):
            names[1, index] = " ".join(row[8:])
    blocks = blocks_of(cells)
    tags = TagSet("netgen:index", np.array(indices, dtype=np.int64), blocks, names, declared=True)
    return RawMesh(points, blocks, tag_groups([tags]))


def _sections(text: str) -> dict[str, _Rows]:
    """The rows under each title, of which the first is their count."""
    mesh, end, _ = text.partition("endmesh")
    if "mesh3d" not in mesh:
        raise ValueError("no mesh3d line")
    if not end:
        raise InputError("it is cut short: it has no endmesh line")
    _, *parts = re.split(r"(?m)^[ \t]*([a-z]\w*)[ \t]*$", mesh)
    return {
        title: [line.split() for line in body.splitlines() if re.match(r"\s*[-+.\d]", line)]
        for title, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _elements(title: str, section: _Rows, dim: int) -> list[tuple[int, int, list[str]]]:
    """The dimension, index and nodes of each element of a section."""
    if not re.search("elements|segments", title):
        return []
    count, rows = int(section[0][0]), section[1:]
    if title == "edgesegmentsgi2" and len(rows) == 2 * count:
        rows = [first + second for first, second in zip(rows[::2], rows[1::2], strict=True)]
    if len(rows) != count:
        raise ValueError(f"{title} has {len(rows)} rows, not {count}")
    if title == "volumeelements":
        return [(3, int(row[0]), row[2 : 2 + int(row[1])]) for row in rows]
    if title.startswith("surfaceelements"):
        return [(2, int(row[1]), row[5 : 5 + int(row[4])]) for row in rows]
    if title == "edgesegmentsgi3":
        return [(1, int(row[6]) + 1, row[:2]) for row in rows]
    if title in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"):
        # In a solid, Netgen gives a face first and the edge later. meshio fills in only the first.
        later = dim == 3 and len({tuple(row[8:9]) for row in rows}) > 1
        return [(1, int(row[8 if later else 0]), row[2:4]) for row in rows]
    if title == "pointelements":
        return [(0, int(row[1]), row[:1]) for row in rows]
    raise ValueError(f"the section {title} is not known")
