"""gmsh's `.msh` files, with the sections that Neper adds, and those of a stored mesh.

A stored mesh ends in up to four sections of our own, which other programs skip. Each line is JSON.

- `$PhaseFieldMirrored`: the number of each cell that was mirrored to have a positive volume.
- `$PhaseFieldCurves`: each curved edge, if the geometry is known.
- `$PhaseFieldRoot`: the curves are final. A line `"inferred"` says that they come from the nodes.
- `$PhaseFieldGroups`: the dimension and number of each physical group, then its true name, number
  and tag set, which gmsh cannot always hold, and `true` if a node set implies it.
"""

import json
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...user_input.text import decode
from ..annotations import Annotations
from ..gmsh_model import extract, gmsh_model
from ..raw import Block, RawGroup, RawMesh, node_block, side_block

LABELS_END = b"$EndPhaseFieldGroups\n"
"""The last line of a stored mesh."""


def own_section(name: str, values: list[Any]) -> bytes:
    lines = "".join(json.dumps(value, default=int) + "\n" for value in values)
    return f"$PhaseField{name}\n{lines}$EndPhaseField{name}\n".encode()


def read_msh(path: Path) -> RawMesh:
    data = path.read_bytes()
    if data[:40].split()[2:3] != [b"1"]:  # the header's flag for a binary file
        data = decode(data).strip().encode() + b"\n"
    # gmsh would run anything else as a script, and can crash on half a file.
    if not data.startswith((b"$MeshFormat", b"$Comments", b"$NOD")):
        raise InputError("it is not a gmsh mesh: it does not start with $MeshFormat")
    if not data[-200:].rstrip().rpartition(b"\n")[2].startswith((b"$End", b"$END")):
        raise InputError("it is cut short: its last section has no $End line")
    own = {}
    # Anywhere but at the end, a section is a leftover in a mesh that gmsh has saved anew.
    for name in (b"Groups", b"Root", b"Curves", b"Mirrored"):
        if data.endswith(end := b"$EndPhaseField%b\n" % name):
            data, _, own[name] = data.removesuffix(end).rpartition(b"$PhaseField%b\n" % name)
    # From a copy, because gmsh also runs a script that it finds beside the file.
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(data)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(f"gmsh says: {str(error).replace(str(copy), path.name)}") from None
        raw = extract(gmsh)
        if _is_one_partition(gmsh.model, raw.dim, path):
            raise InputError(
                "it is one partition of a mesh; save it with Mesh.PartitionSplitMeshFiles = 0"
            )
    if b"Curves" in own:
        raw = replace(raw, annotations=_with_curves(own[b"Curves"]))
    if b"Root" in own:
        annotations = replace(raw.annotations, is_root=True, inferred=b"inferred" in own[b"Root"])
        raw = replace(raw, annotations=annotations)
    # The first release stored its meshes with none of these sections.
    if own or (path.name == "mesh.msh" and path.with_name("summary.json").exists()):
        raw = replace(raw, mirrored=list(map(int, own.get(b"Mirrored", b"").split())))
    if b"Groups" in own:
        return replace(raw, groups=_relabelled(raw.groups, own[b"Groups"]))
    return replace(raw, groups=raw.groups + _neper_groups(data, raw))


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


def _neper_groups(msh: bytes, raw: RawMesh) -> list[RawGroup]:
    """Node sets and face sets by name, and the groups of grains as `group1` and so on."""
    try:
        sets: dict[str, list[Block]] = {}
        for name, rows in _neper_sets(msh, b"NSets"):
            sets.setdefault(name, []).append(node_block(raw.indices_of(rows)))
        for name, rows in _neper_sets(msh, b"Fasets"):
            # A face of second order lists its middle nodes among its corners.
            corners = np.concatenate([b.corners.ravel() for b in raw.blocks if b.dim == raw.dim])
            nodes = raw.indices_of(rows[:, 1:])
            faces = side_block(nodes[np.isin(nodes, corners)].reshape(len(rows), -1))
            sets.setdefault(name, []).append(faces)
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


def _neper_sets(msh: bytes, section: bytes) -> Iterator[tuple[str, np.ndarray]]:
    """After their count, each set has a line with its name, one with its size, and its rows."""
    lines, at = _lines(msh, section), 1
    while at < len(lines):
        size = int(lines[at + 1])
        if size:
            numbers = np.array(" ".join(lines[at + 2 : at + 2 + size]).split(), dtype=np.int64)
            yield lines[at].strip(), numbers.reshape(size, -1)
        at += 2 + size
