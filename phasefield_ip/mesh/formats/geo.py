"""gmsh's `.geo` scripts, which give the mesh that gmsh would save."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..raw import RawMesh
from .geo_staging import Staging
from .gmsh_child.forecast import COARSEN, coarsened
from .gmsh_files import read_msh
from .gmsh_process import can_confine, meshed


def read_geo(path: Path, fineness: int = 0) -> RawMesh:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        staging = Staging(folder / "mirror", folder / "writable" / "saved", can_confine())
        script = str(staging.stage(path))
        arguments = {"script": script, "fineness": fineness}
        try:
            with meshed(folder, "script", _trial(folder, path), **arguments) as (final, result):
                final = replace(final, notices=result["notices"])
                # A script that exits, or clears its model, leaves only what it has saved itself.
                if result["exited"] or final.dim < 2:
                    return _saved_mesh(staging.written, final) or final
                return final
        except InputError as error:
            raise InputError(staging.explained(str(error).replace(script, path.name))) from None


def _trial(folder: Path, path: Path) -> dict[str, str | bool]:
    """A copy of the script that makes coarser meshes, to foresee the size of the true one."""
    staging = Staging(folder / "trial mirror", folder / "trial", can_confine(), coarsened)
    with (script := staging.stage(path)).open("a", encoding="utf-8") as file:
        file.write(COARSEN + "\n")
    layers = any("Layers" in text for text in staging.texts.values())
    return {"script": str(script), "folder": str(staging.written), "layers": layers}


def _saved_mesh(folder: Path, final: RawMesh) -> RawMesh | None:
    """The last copy of the body that the script saved, unless its `final` model has more."""
    files = sorted(filter(_is_msh, folder.iterdir()), key=os.path.getmtime)
    if not (saved := list(map(read_msh, files))):
        return None
    # The body's surface may have been saved too.
    dim = max(mesh.dim for mesh in saved)
    *others, last = (mesh for mesh in saved if mesh.dim == dim)
    if not all(_same_nodes(other, last) for other in others):
        raise InputError("the script saves several different meshes; keep the Save of only one")
    # With SaveAll, the MSH 2 format loses the groups.
    if dim < final.dim or (_has_groups(final) and not _has_groups(last)):
        return None
    return replace(last, annotations=final.annotations) if _same_nodes(last, final) else last


def _same_nodes(one: RawMesh, other: RawMesh) -> bool:
    """Whether they agree to the digits of a text file, in any order."""
    first, second = np.sort(one.points, axis=0), np.sort(other.points, axis=0)
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=0)


def _is_msh(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(11) == b"$MeshFormat"


def _has_groups(raw: RawMesh) -> bool:
    return any(group.blocks for group in raw.groups)
