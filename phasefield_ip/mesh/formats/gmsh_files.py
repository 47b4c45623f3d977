"""gmsh's `.msh` files."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...user_input.text import decode
from ..annotations import Annotations
from ..gmsh_model import extract, gmsh_model
from ..raw import RawGroup, RawMesh
from .neper import neper_groups

LABELS_START, LABELS_END = b"$PhaseFieldGroups\n", b"$EndPhaseFieldGroups\n"
"""The section of a stored mesh with the names and numbers that gmsh cannot hold.

Each line is JSON: the dimension and number of a physical group, then its true name, number and
tag set, and `true` for a companion. Other programs skip a section that they do not know.
"""
CURVES_START, CURVES_END = b"$PhaseFieldCurves\n", b"$EndPhaseFieldCurves\n"
"""The section before that one, if the geometry is known. Each line is a curved edge in JSON."""
MIRRORED_START, MIRRORED_END = b"$PhaseFieldMirrored\n", b"$EndPhaseFieldMirrored\n"
"""The section before those: the numbers of the cells that were turned to a positive volume."""


def read_msh(path: Path) -> RawMesh:
    data = path.read_bytes()
    if data[:40].split()[2:3] != [b"1"]:  # the header's flag for a binary file
        data = decode(data).strip().encode() + b"\n"
    # gmsh would run anything else as a script, and can crash on half a file.
    if not data.startswith((b"$MeshFormat", b"$Comments", b"$NOD")):
        raise InputError("it is not a gmsh mesh: it does not start with $MeshFormat")
    if not is_whole(data):
        raise InputError("it is cut short: its last section has no $End line")
    labels, annotations = None, Annotations()
    mirrored: list[int] = []
    # Anywhere but at the end, the section is a leftover in a mesh that gmsh has saved anew.
    if data.endswith(LABELS_END):
        data, _, labels = data.removesuffix(LABELS_END).rpartition(LABELS_START)
        if data.endswith(CURVES_END):
            data, _, curves = data.removesuffix(CURVES_END).rpartition(CURVES_START)
            annotations = _with_curves(curves)
    if data.endswith(MIRRORED_END):
        data, _, numbers = data.removesuffix(MIRRORED_END).rpartition(MIRRORED_START)
        mirrored = list(map(int, numbers.split()))
    # From a copy, because gmsh also runs a script that it finds beside the file.
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(data)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(f"gmsh says: {str(error).replace(str(copy), path.name)}") from None
        raw = replace(extract(gmsh), annotations=annotations, mirrored=mirrored)
        if _is_one_partition(gmsh.model, raw.dim, path):
            raise InputError(
                "it is one partition of a mesh; save it with Mesh.PartitionSplitMeshFiles = 0"
            )
    raw = replace(raw, groups=raw.groups + neper_groups(data, raw))
    if labels is not None:
        return replace(raw, groups=_relabelled(raw.groups, labels), keep_corner_order=True)
    # The first release stored its meshes without that section.
    stored = path.name == "mesh.msh" and path.with_name("summary.json").exists()
    return replace(raw, keep_corner_order=stored)


def _is_one_partition(model: Any, dim: int, path: Path) -> bool:
    held = {
        partition
        for entity in model.getEntities(dim)
        if model.getType(*entity).startswith("Partition")
        and len(model.mesh.getElementTypes(*entity))
        for partition in model.getPartitions(*entity)
    }
    # MSH 2 does not count the partitions, so only its name gives the first one away.
    return len(held) == 1 and (model.getNumberOfPartitions() > 1 or path.stem.endswith("_1"))


def is_whole(msh: bytes) -> bool:
    return msh[-200:].rstrip().rpartition(b"\n")[2].startswith((b"$End", b"$END"))


def _with_curves(lines: bytes) -> Annotations:
    try:
        edges = np.array(list(map(json.loads, lines.splitlines())), dtype=np.float64)
        if not len(edges):
            return Annotations(curved_edges=np.empty((0, 3, 3)))
        if edges.shape[1:] in ((3, 2), (3, 3)) and np.isfinite(edges).all():
            return Annotations(curved_edges=edges)
    except (ValueError, TypeError):
        pass
    raise InputError("its list of curved edges is malformed")


def _relabelled(groups: list[RawGroup], labels: bytes) -> list[RawGroup]:
    blocks = {(g.blocks[0].dim, g.number): g.blocks for g in groups if g.blocks}
    try:
        return [
            RawGroup(name, number, blocks.get((dim, physical), []), tag_set, any(flag))
            for dim, physical, name, number, tag_set, *flag in map(json.loads, labels.splitlines())
        ]
    except (ValueError, TypeError):
        raise InputError("its list of groups is malformed") from None
