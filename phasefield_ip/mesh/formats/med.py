"""Salome's MED. meshio fails on a family without groups, and gmsh skips the groups of nodes."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.parallel import Indices
from ...user_input.text import decode
from ..collapsed import unsupported
from ..raw import Block, RawGroup, RawMesh
from .tags import Picker, TagSet, block_of, node_block, positions_of_values, tag_groups

_SHAPES = {
    code: shape
    for shape, codes in {
        "vertex": "PO1",
        "line": "SE2 SE3 SE4",
        "triangle": "TR3 TR6 TR7",
        "quad": "QU4 QU8 QU9",
        "tetra": "TE4 T10",
        "hexahedron": "HE8 H20 H27",
        "wedge": "PE6 P15 P18",
        "pyramid": "PY5 P13",
    }.items()
    for code in codes.split()
}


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
        for code, cells in step["MAI"].items():
            if code not in _SHAPES:
                raise unsupported("polygon or polyhedron")
            blocks.append(block_of(_SHAPES[code], _table(cells["NOD"]) - 1))
        nodes = [node_block(np.arange(len(points)))]
        arrays = [
            _family_numbers("cell_tags", list(step["MAI"].values()), blocks, on_nodes=False),
            _family_numbers("point_tags", [step["NOE"]], nodes, on_nodes=True),
        ]
        groups = [
            group
            for array, kind in zip(arrays, ("ELEME", "NOEUD"), strict=True)
            for group in _named(array, families.get(kind, {}))
        ]
    return RawMesh(np.arange(len(points)), points, blocks, groups + tag_groups(arrays))


def _table(dataset: Any) -> np.ndarray:
    return np.asarray(dataset).reshape(dataset.attrs["NBR"], -1, order="F")


def _family_numbers(title: str, entries: list[Any], blocks: list[Block], on_nodes: bool) -> TagSet:
    given = [(e["FAM"], block) for e, block in zip(entries, blocks, strict=True) if "FAM" in e]
    values = np.concatenate([np.empty(0, dtype=np.int64), *(numbers for numbers, _ in given)])
    return TagSet(title, values, [block for _, block in given], on_nodes=on_nodes)


def _named(array: TagSet, families: Any) -> list[RawGroup]:
    positions, pick = positions_of_values(array.values), Picker(array.blocks)
    members: dict[str, list[Indices]] = defaultdict(list)
    for family in families.values():
        if "GRO" in family and (number := int(family.attrs["NUM"])) in positions:
            for letters in family["GRO/NOM"][()]:
                name = decode(letters.tobytes().partition(b"\0")[0]).strip()
                members[name].append(positions[number])
    return [RawGroup(name, None, pick(np.concatenate(members[name]))) for name in sorted(members)]
