"""Salome's MED. meshio fails on a family without groups, and gmsh drops the families' numbers."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.parallel import Indices
from ...user_input.text import decode
from ..raw import Block, Picker, RawGroup, RawMesh, block_of, node_block, unsupported
from .tags import TagSet, positions_of_values, tag_groups

_SHAPES = {"PO1": "vertex", "SE[234]": "line", "TR[367]": "triangle", "QU[489]": "quad"}
_SHAPES |= {"TE4|T10": "tet", "HE8|H2[07]": "hex", "PE6|P1[58]": "wedge", "PY5|P13": "pyramid"}
"""The shape for each pattern of MED's codes."""
_WHOLE = "MED_NO_PROFILE_INTERNAL/CO"
"""Where a field keeps its values if it has some for every cell of a type, or for every node."""


def read_med(path: Path) -> RawMesh:
    """Each cell and node has a family, and each family the names of its groups."""
    import h5py

    with h5py.File(path, "r") as file:
        (name, mesh), *others = file["ENS_MAA"].items()
        if others:
            raise InputError("it holds more than one mesh; save one alone")
        step = mesh if "NOE" in mesh else next(iter(mesh.values()))
        families = step["FAS"] if "FAS" in step else file.get(f"FAS/{name}", {})
        points, blocks = _table(step["NOE/COO"]), []
        for code, table in step["MAI"].items():
            if not (shapes := [s for codes, s in _SHAPES.items() if re.fullmatch(codes, code)]):
                raise unsupported("polygon or polyhedron")
            blocks.append(block_of(shapes[0], _table(table["NOD"]) - 1))
        cells = {f"MAI.{code}": block for code, block in zip(step["MAI"], blocks, strict=True)}
        nodes = {"NOE": node_block(np.arange(len(points)))}
        arrays = [
            _tag_set("cell_tags", step, cells, lambda key: f"{key.replace('.', '/')}/FAM"),
            _tag_set("point_tags", step, nodes, lambda key: f"{key}/FAM"),
        ]
        groups = [
            group
            for array, kind in zip(arrays, ("ELEME", "NOEUD"), strict=True)
            for group in _named(array, families.get(kind, {}))
        ]
        # The first values of a field may be tags, as in a file that meshio has converted.
        for title, times in file.get("CHA", {}).items():
            start: Any = next(iter(times.values()), {})
            for support in (cells, nodes):
                arrays.append(_tag_set(title, start, support, lambda key: f"{key}/{_WHOLE}"))
    return RawMesh(points, blocks, groups + tag_groups(arrays))


def _table(dataset: Any) -> np.ndarray:
    return np.asarray(dataset).reshape(dataset.attrs["NBR"], -1, order="F")


def _tag_set(
    title: str, group: Any, blocks: dict[str, Block], path: Callable[[str], str]
) -> TagSet:
    """The values that an HDF group has for some of the blocks, each at the `path` of its key."""
    keys = [key for key in blocks if path(key) in group]
    values = np.concatenate([np.empty(0, dtype=np.int64), *(group[path(key)] for key in keys)])
    return TagSet(title, values, [blocks[key] for key in keys], on_nodes="NOE" in blocks)


def _named(array: TagSet, families: Any) -> list[RawGroup]:
    positions, pick = positions_of_values(array.values), Picker(array.blocks)
    members: dict[str, list[Indices]] = defaultdict(list)
    for family in families.values():
        if "GRO" in family and (number := int(family.attrs["NUM"])) in positions:
            for letters in family["GRO/NOM"][()]:
                name = decode(letters.tobytes().partition(b"\0")[0]).strip()
                members[name].append(positions[number])
    return [RawGroup(name, None, pick(np.concatenate(members[name]))) for name in sorted(members)]
