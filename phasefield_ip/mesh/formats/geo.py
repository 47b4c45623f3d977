"""gmsh's `.geo` scripts, which give the mesh that gmsh would save."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..raw import RawMesh
from .geo_staging import Staging
from .geo_trials import TrialStaging
from .gmsh_files import read_msh
from .gmsh_process import can_confine, gmsh_process


def read_geo(path: Path) -> RawMesh:
    with gmsh_process() as gmsh:
        staging = Staging(gmsh.folder / "mirror", gmsh.writable / "saved", can_confine())
        copy = TrialStaging(gmsh.folder / "trial mirror", gmsh.folder / "trial", can_confine())
        script = staging.stage(path)
        try:
            final, result = gmsh.mesh("script", copy.for_trials(path), script=str(script))
        except InputError as error:
            raise InputError(
                staging.explained(str(error).replace(str(script), path.name))
            ) from None
        final = replace(final, notices=result["notices"])
        # A script that exits, or clears its model, leaves only what it has saved itself.
        saved = sorted(filter(_is_msh, staging.written.iterdir()), key=os.path.getmtime)
        if saved and (result["exited"] or final.dim < 2):
            last = _only_mesh([read_msh(file) for file in saved])
            # With SaveAll, the MSH 2 format loses the groups.
            lost_groups = _has_groups(final) and not _has_groups(last)
            if last.dim >= final.dim and not lost_groups:
                same = _same_nodes(last, final)
                return replace(last, annotations=final.annotations) if same else last
        return final


def _only_mesh(saved: list[RawMesh]) -> RawMesh:
    """The last copy of the body. Its surface may have been saved too."""
    dim = max(mesh.dim for mesh in saved)
    *others, last = (mesh for mesh in saved if mesh.dim == dim)
    if not all(_same_nodes(other, last) for other in others):
        raise InputError("the script saves several different meshes; keep the Save of only one")
    return last


def _same_nodes(one: RawMesh, other: RawMesh) -> bool:
    """Whether they agree to the digits of a text file, in any order."""
    first, second = np.sort(one.points, axis=0), np.sort(other.points, axis=0)
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=0)


def _is_msh(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(11) == b"$MeshFormat"


def _has_groups(raw: RawMesh) -> bool:
    return any(group.blocks for group in raw.groups)
