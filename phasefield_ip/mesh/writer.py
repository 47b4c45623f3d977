"""Storing a mesh with its groups, so that a results folder can rerun its job."""

import errno
import json
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..runtime.parallel import Indices
from .data import TENSOR_ORDER, MeshData
from .formats.gmsh_files import CURVES_END, CURVES_START, LABELS_END, LABELS_START, is_whole
from .gmsh_model import gmsh_model
from .mesh import Mesh, entity_nodes

_GMSH_TYPES = {(0, 1): 15, (1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}
"""By dimension and number of corners."""
_LARGEST_NUMBER = 2**30
"""gmsh's numbers have 32 bits, and some must be left for the groups that have none."""
_LONGEST_NAME = 32
"""gmsh keeps 128 bytes of a name, and a character may take four."""


def collect(mesh: Mesh, cell_ids: Indices | None = None) -> MeshData | None:
    """The whole mesh on rank 0, in the numbering of its input: the same for any rank count.

    `cell_ids` stand in for the input numbers of the local cells.
    """
    domain, comm = mesh.domain, mesh.comm
    if cell_ids is None:
        cell_ids = np.asarray(domain.topology.original_cell_index)
    nodes = {
        dim: entity_nodes(domain, dim) for dim in sorted({mesh.dim, *(g.dim for g in mesh.groups)})
    }
    members = [(cell_ids if g.dim == mesh.dim else nodes[g.dim])[g.members] for g in mesh.groups]
    geometry = domain.geometry
    own = (geometry.input_global_indices, geometry.x[:, : geometry.dim], cell_ids, nodes[mesh.dim])
    gathered = comm.gather((*own, *members))
    if gathered is None:
        return None
    node_ids, points, cell_ids, cells, *members = map(np.concatenate, zip(*gathered, strict=True))
    node_ids, first_node = np.unique(node_ids, return_index=True)
    cell_ids, first_cell = np.unique(cell_ids, return_index=True)
    groups = []
    for group, rows in zip(mesh.groups, members, strict=True):
        if group.dim == mesh.dim:
            rows = np.searchsorted(cell_ids, np.unique(rows))
        else:
            rows = _in_cyclic_order(np.searchsorted(node_ids, rows))
            rows = rows[np.unique(np.sort(rows, axis=1), axis=0, return_index=True)[1]]
        groups.append(replace(group, members=rows))
    cell_type = domain.topology.cell_name()
    cells = np.searchsorted(node_ids, cells[first_cell])
    corners = TENSOR_ORDER.get(cell_type, slice(None))
    return MeshData(
        points[first_node], cell_type, cells[:, corners], tuple(groups), (), mesh.annotations
    )


def _in_cyclic_order(facets: Indices) -> Indices:
    return facets[:, TENSOR_ORDER["quadrilateral"]] if facets.shape[1] == 4 else facets


def write_msh(path: Path, data: MeshData) -> None:
    """Write MSH 4.1. Cells that belong to the same groups share one gmsh entity."""
    cell_groups = [group for group in data.groups if group.dim == data.dim]
    belongs = np.zeros((len(data.cells), len(cell_groups) + 1), dtype=bool)
    for column, group in enumerate(cell_groups):
        belongs[group.members, column] = True
    patterns, pattern_of = np.unique(belongs, axis=0, return_inverse=True)
    options = {"Mesh.SaveAll": 1, "Mesh.Binary": 1, "Mesh.MshFileVersion": 4.1}
    # The user's own gmsh session may have set these otherwise.
    options |= {"Mesh.ScalingFactor": 1, "Mesh.SaveWithoutOrphans": 0}
    labels = []
    with gmsh_model(options) as gmsh:
        model = gmsh.model
        bodies = np.array([model.addDiscreteEntity(data.dim) for _ in patterns])
        points = np.pad(data.points, ((0, 0), (0, 3 - data.dim)))
        model.mesh.addNodes(data.dim, bodies[0], np.arange(len(points)) + 1, points.ravel())
        for index, entity in enumerate(bodies):
            cells = np.flatnonzero(pattern_of == index)
            kind = _GMSH_TYPES[data.dim, data.cells.shape[1]]
            model.mesh.addElementsByType(entity, kind, cells + 1, data.cells[cells].ravel() + 1)
        spare = max([0, *(n for g in data.groups if (n := g.number or 0) < _LARGEST_NUMBER)])
        columns = iter(patterns.T)
        for group in data.groups:
            if group.dim == data.dim:
                entities = bodies[next(columns)].tolist()
            elif not len(group.members):
                continue
            else:
                entities = [model.addDiscreteEntity(group.dim)]
                kind = _GMSH_TYPES[group.dim, group.members.shape[1]]
                model.mesh.addElementsByType(entities[0], kind, [], group.members.ravel() + 1)
            number = group.number or 0
            if not 0 < number < _LARGEST_NUMBER or (group.dim, number) in model.getPhysicalGroups():
                number = spare = spare + 1
            # gmsh has no number below 1, so such a group keeps its number as its name.
            stand_in = "" if number == group.number else group.label
            name = re.sub(r'["\x00-\x1f]', " ", group.name or stand_in)[:_LONGEST_NAME]
            model.addPhysicalGroup(group.dim, entities, number, name)
            label = [group.dim, number, group.name, group.number, group.tag_set]
            labels.append([*label, True] if group.companion else label)
        # gmsh does not notice a full disk, so it never writes to the place itself.
        with tempfile.TemporaryDirectory() as folder:
            gmsh.write(f"{folder}/mesh.msh")
            content = Path(folder, "mesh.msh").read_bytes()
    if not is_whole(content):
        raise OSError(errno.ENOSPC, "no space left for temporary files")
    if (edges := data.annotations.curved_edges) is not None:
        curves = "".join(json.dumps(edge) + "\n" for edge in edges.tolist())
        content += CURVES_START + curves.encode() + CURVES_END
    lines = "".join(json.dumps(label, default=int) + "\n" for label in labels)
    path.write_bytes(content + LABELS_START + lines.encode() + LABELS_END)
