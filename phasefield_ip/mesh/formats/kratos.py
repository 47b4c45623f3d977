"""The model parts of Kratos. meshio knows neither its element names, node ids nor sub-parts."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...user_input.text import decode
from ..raw import RawGroup, RawMesh, blocks_of, node_block, shape_of
from .tags import TagSet, tag_groups

_DIMENSIONS = {
    "Line(?!ar)|Beam|Truss|Cable": 1,
    "Triangle|Quadrilateral|Surface|Shell|Membrane": 2,
    "Tetrahedra|Hexahedra|Prism|Pyramid|SolidShell": 3,
}
"""The words in an element's name that tell its dimension. The last that it has counts."""
_PARTS = ("SubModelPart", "Mesh")


def read_kratos(path: Path) -> RawMesh:
    """Sub-model parts are groups, and so are property ids if there are several."""
    sections = list(_sections(decode(path.read_bytes())))
    table = [row for _, kind, _, rows in sections if kind == "Nodes" for row in rows]
    index_of = {int(row[0]): index for index, row in enumerate(table)}
    points = np.array([row[1:] for row in table], dtype=np.float64).reshape(-1, 3)
    dim = 3 if np.ptp(points, axis=0).all() else 2
    cells: dict[tuple[str, int], tuple[str, list[int]]] = {}
    properties = {}
    parts: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for part, kind, name, rows in sections:
        if kind in ("Elements", "Conditions", "Geometries"):
            own_dim = _dimension(name, dim - (kind == "Conditions"))
            for number, *nodes in (map(int, row) for row in rows):
                if (kind, number) in cells:
                    raise InputError(f"it has two {kind} with the number {number}")
                if kind != "Geometries":
                    properties[kind, number] = nodes.pop(0)
                cells[kind, number] = _shape(own_dim, len(nodes)), [index_of[n] for n in nodes]
        elif member := re.fullmatch(
            r"(?:SubModelPart|Mesh)(Nodes|Elements|Conditions|Geometries)", kind
        ):
            parts[part] += [(member[1], int(number)) for row in rows for number in row]
    groups = []
    for part, members in parts.items():
        own = [cells[member] for member in members if member[0] != "Nodes"]
        # A part lists the nodes of its cells too.
        loose = {index_of[n] for kind, n in members if kind == "Nodes"}
        loose -= {node for _, nodes in own for node in nodes}
        extra = [node_block(sorted(loose))] if loose else []
        groups.append(RawGroup(part, None, blocks_of(own) + extra))
    if len(set(properties.values())) > 1:
        tags, tagged = np.array([*properties.values()]), blocks_of(cells[key] for key in properties)
        groups += tag_groups([TagSet("properties", tags, tagged, declared=True)])
    return RawMesh(points, blocks_of(cells.values()), groups)


def _dimension(name: str, usual: int) -> int:
    return [usual, *(dim for words, dim in _DIMENSIONS.items() if re.search(words, name))][-1]


def _shape(dim: int, nodes: int) -> str:
    """Kratos names a line or a triangle in space "3D" too."""
    return shape_of(min(dim, nodes - 1), nodes)


def _sections(text: str) -> Iterator[tuple[str, str, str, list[list[str]]]]:
    """For each `Begin kind name`: the part that it is in, the kind, the name and the rows."""
    opened: list[tuple[str, str, list[list[str]]]] = []
    for line in text.splitlines():
        words = line.partition("//")[0].split()
        if words[:1] == ["Begin"]:
            opened.append((words[1], " ".join(words[2:]), []))
        elif words[:1] == ["End"]:
            section = opened.pop()
            yield ".".join(name for kind, name, _ in opened if kind in _PARTS), *section
        elif words and opened:
            opened[-1][2].append(words)
    if opened:
        raise InputError(f"it is cut short: it has no End {opened[-1][0]} line")
