"""The sections that Neper adds to a `.msh` file, which gmsh skips."""

import re
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ..data import CORNERS
from ..raw import Block, RawGroup, RawMesh


def neper_groups(msh: bytes, raw: RawMesh) -> list[RawGroup]:
    """Node sets and face sets by name, and the groups of grains as `group1` and so on."""
    try:
        sets: dict[str, list[Block]] = {}
        for name, rows in _sets(msh, b"NSets"):
            sets.setdefault(name, []).append(Block("vertex", rows))
        for name, rows in _sets(msh, b"Fasets"):
            sets.setdefault(name, []).append(_faces(rows[:, 1:], raw))
        grains = {g.number: g.blocks for g in raw.groups if g.blocks and g.blocks[0].dim == raw.dim}
        for line in _lines(msh, b"Groups")[2:]:
            grain, group = map(int, line.split())
            sets.setdefault(f"group{group}", []).extend(grains[grain])
    except (ValueError, LookupError):
        raise InputError("its $NSets, $Fasets or $Groups section is malformed") from None
    return [RawGroup(name, None, blocks) for name, blocks in sets.items()]


def _lines(msh: bytes, section: bytes) -> list[str]:
    found = re.search(rb"\n\$%b\s(.*?)\$End%b" % (section, section), msh, re.DOTALL)
    return found[1].decode().strip().splitlines() if found else []


def _sets(msh: bytes, section: bytes) -> Iterator[tuple[str, np.ndarray]]:
    """After their count, each set has a line with its name, one with its size, and its rows."""
    lines, at = _lines(msh, section), 1
    while at < len(lines):
        size = int(lines[at + 1])
        if size:
            numbers = np.array(" ".join(lines[at + 2 : at + 2 + size]).split(), dtype=np.int64)
            yield lines[at].strip(), numbers.reshape(size, -1)
        at += 2 + size


def _faces(rows: np.ndarray, raw: RawMesh) -> Block:
    """A face of second order lists its middle nodes among its corners."""
    corners = np.concatenate(
        [block.corners.ravel() for block in raw.blocks if block.dim == raw.dim]
    )
    rows = rows[np.isin(rows, corners)].reshape(len(rows), -1)
    kinds = {CORNERS[kind]: kind for kind in ("line", "triangle", "quadrilateral")}
    return Block(kinds[rows.shape[1]], rows)
