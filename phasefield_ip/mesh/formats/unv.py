"""I-DEAS universal files. gmsh reads the cells, but skips groups of nodes and all of Salome's."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...runtime.parallel import Indices
from ...user_input.text import decode
from ..raw import Block, RawGroup, RawMesh, node_block
from .gmsh_process import meshed_copy

_NODES, _ELEMENTS = 2411, 2412
_NUMBERS_A_MEMBER = {2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}
"""How many numbers describe a group's member, by the dataset that holds the groups."""
_NODE, _ELEMENT = 7, 8
"""The codes of a group's members."""
_BEAMS = range(11, 33)
"""The element types that have a line for their orientation before their nodes."""


def read_unv(path: Path) -> RawMesh:
    text = decode(path.read_bytes())
    pieces = re.split(r"^ {4}-1 *(?:\n|\Z)", text, flags=re.MULTILINE)
    if len(pieces) % 2 == 0:
        raise InputError("it is cut short: its last dataset has no closing -1")
    try:
        datasets = [(int(piece.split(None, 1)[0]), piece.split("\n")[1:]) for piece in pieces[1::2]]
        elements = [e for kind, lines in datasets if kind == _ELEMENTS for e in _elements(lines)]
        listed = [
            group
            for kind, lines in datasets
            if kind in _NUMBERS_A_MEMBER
            for group in _groups(lines, _NUMBERS_A_MEMBER[kind])
        ]
    except (ValueError, IndexError):
        raise InputError("it is not a universal file, or a dataset in it is malformed") from None
    if not elements or _NODES not in dict(datasets):
        raise InputError(f"it lacks dataset {_NODES} of nodes or {_ELEMENTS} of elements")
    raw = meshed_copy("convert", f"{text}\n".encode(), ".unv")
    numbers, types = np.array(elements).T
    read = [block.numbers for block in raw.blocks if block.numbers is not None]
    if len(lost := types[~np.isin(numbers, np.concatenate([[0], *read]))]):
        raise InputError(
            f"it has {len(lost)} elements of type {lost[0]}, which cannot be read; use triangles, "
            "quadrilaterals, tetrahedra or hexahedra of first or second order"
        )
    groups = [RawGroup(name or None, number, _blocks(raw, rows)) for name, number, rows in listed]
    # With no groups, gmsh makes them of the elements' property numbers.
    return replace(raw, groups=groups or [replace(group, name=None) for group in raw.groups])


def _elements(lines: list[str]) -> Iterator[tuple[int, int]]:
    """The number and the type of each element."""
    words, at = " ".join(lines).split(), 0
    while at < len(words):
        kind = int(words[at + 1])
        yield int(words[at]), kind
        at += 6 + 3 * (kind in _BEAMS) + int(words[at + 5])


def _groups(lines: list[str], width: int) -> Iterator[tuple[str, int, Indices]]:
    """The name and the number of each group, and a row with the code and number of each member."""
    at = 0
    while at < len(lines) and (head := lines[at].split()):
        end = at + 2 + -(-int(head[-1]) * width // 8)
        rows = np.array(" ".join(lines[at + 2 : end]).split(), dtype=np.int64)
        yield lines[at + 1].strip(), int(head[0]), rows.reshape(int(head[-1]), width)[:, :2]
        at = end


def _blocks(raw: RawMesh, members: Indices) -> list[Block]:
    nodes, elements = (members[members[:, 0] == code, 1] for code in (_NODE, _ELEMENT))
    blocks = [node_block(raw.indices_of(nodes))]
    for block in raw.blocks:
        assert block.numbers is not None
        inside = np.isin(block.numbers, elements)
        blocks.append(Block(block.cell_type, block.rows[inside], block.numbers[inside]))
    return [block for block in blocks if len(block.rows)]
