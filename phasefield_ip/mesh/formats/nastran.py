"""The nodes and elements of Nastran bulk data. meshio and gmsh each misread some legal cards."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...user_input.text import decode
from ..data import CELL_DIMENSION, CORNERS
from ..raw import RawMesh, blocks_of, cell_type_of
from .tags import TagSet, tag_groups

_ELEMENTS = {
    card: (shape, most_nodes)
    for shape, most_nodes, cards in (
        ("line", 2, "CBAR CBEAM CROD CTUBE CBUSH CBUSH1D CGAP"),
        ("triangle", 3, "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3"),
        ("triangle", 6, "CTRIA6 CTRIAX CTRIAX6 CTRAX6 CPLSTN6 CPLSTS6"),
        ("quad", 4, "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4"),
        ("quad", 8, "CQUAD8 CQUAD9 CQUAD CQUADX CQUADX8 CPLSTN8 CPLSTS8"),
        ("tetra", 10, "CTETRA CTETRA_"),
        ("hexahedron", 20, "CHEXA CHEXA_"),
        ("wedge", 15, "CPENTA CPENTA_"),
        ("pyramid", 13, "CPYRA CPYRAM CPYRA_"),
    )
    for card in cards.split()
}
"""The shape of each card, and its most nodes. meshio adds _ to the name of a second-order solid."""
_NODES_IN_A_RING = ("CTRIAX6", "CTRAX6")
_UNREAD = re.compile(r"INCLUDE|BEGIN|=|C\w*(TRI|TRA|QUAD|QD|TET|HEX|PEN|PYR|PLST)\w*")
"""The cards that add nodes or cells. All others may be skipped."""
_TAGS = "nastran:ref"


def read_nastran(path: Path) -> RawMesh:
    """Each property id is a group."""
    index_of: dict[int, int] = {}
    points: list[list[float]] = []
    systems, elements, names = [], [], set()
    for name, fields in _cards(decode(path.read_bytes()).upper()):
        names.add(name)
        if name == "GRID":
            index = index_of.setdefault(int(fields[0]), len(points))
            points.append([_number(field) for field in fields[2:5]])
            systems.append(int(fields[1] or 0))
            if points[index] != points[-1]:
                raise InputError(f"it defines node {fields[0]} twice, at different places")
        elif name in _ELEMENTS:
            elements.append((*_element(name, fields), fields[1]))
        elif unread := _UNREAD.match(name):
            raise InputError(
                f"its {unread[0]} cards are not read; export the mesh in another format"
            )
    if not points:
        raise ValueError("no GRID card")
    # Without such cards, the field holds meshio's tag of the node.
    if any(name.startswith("CORD") for name in names) and (any(systems) or "GRDSET" in names):
        raise InputError("its nodes are in local coordinate systems; export them in the basic one")
    if unknown := {node for _, nodes, _ in elements for node in nodes} - index_of.keys():
        raise InputError(f"a cell uses node {min(unknown)}, which the mesh does not define")
    cells = [(shape, [index_of[n] for n in nodes], tag) for shape, nodes, tag in elements]
    tagged = [cell for cell in cells if cell[2]]
    tags = np.array([int(tag) for _, _, tag in tagged], dtype=np.int64)
    arrays = [
        TagSet(_TAGS, tags, blocks_of(cell[:2] for cell in tagged), declared=True),
        TagSet.of_nodes(_TAGS, systems, len(points)),
    ]
    return RawMesh(np.array(points), blocks_of(cell[:2] for cell in cells), tag_groups(arrays))


def _element(name: str, fields: list[str]) -> tuple[str, list[int]]:
    """An element's shape and nodes. If it leaves out middle nodes, it keeps only its corners."""
    shape, most = _ELEMENTS[name]
    cell_type = cell_type_of(shape)
    given = [f for f in fields[2:] if f] if CELL_DIMENSION[cell_type] == 3 else fields[2:]
    nodes = [int(field or 0) for field in given[:most]]
    if name in _NODES_IN_A_RING:
        nodes = nodes[::2] + nodes[1::2]
    if shape == "line" and not all(nodes):
        return "vertex", [max(nodes)]  # a spring to the ground
    return shape, nodes if len(nodes) == most and all(nodes) else nodes[: CORNERS[cell_type]]


def _cards(text: str) -> Iterator[tuple[str, list[str]]]:
    """The name and fields of each card, with those of the lines that continue it."""
    _, *bulk = re.split(r"(?m)^\s*BEGIN\s+BULK.*", text, maxsplit=1)
    data, *end = re.split(r"(?m)^\s*ENDDATA", bulk[0] if bulk else text, maxsplit=1)
    # A file that is made to be included has neither line. gmsh writes only the last.
    if not end and (bulk or text.startswith("$ CREATED BY GMSH")):
        raise InputError("it is cut short: it has no ENDDATA line")
    name, fields = "", list[str]()
    for line in data.splitlines():
        if (line := line.partition("$")[0]).strip() and not line.startswith(("//", "#")):
            first, more = _fields(line)
            if first and first[0] not in "+*":
                yield name, fields
                name, fields = first.rstrip("* "), []
            fields += more
    yield name, fields


def _fields(line: str) -> tuple[str, list[str]]:
    """The first field and the data of a line, in small, large or free format."""
    line = line.expandtabs(8)
    first, *free = map(str.strip, line.split(",")) if "," in line else [line[:8].strip()]
    count = 4 if "*" in first else 8
    if not free:
        width = 64 // count
        return first, [line[start : start + width].strip() for start in range(8, 72, width)]
    # The field after the data only marks that the card goes on.
    if len(free) == count + 1 or re.fullmatch(r"[+*]([A-Z].*)?", free[-1]):
        free.pop()
    return first, free + [""] * (count - len(free))


def _number(field: str) -> float:
    """Nastran may leave the E out of an exponent, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", field.replace("D", "E")) or 0)
