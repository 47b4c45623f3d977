"""gmsh's `.msh` and `.geo` files."""

import tempfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..text import decode
from .gmsh_model import extract, gmsh_model
from .raw import RawMesh


def read_msh(path: Path) -> RawMesh:
    data = path.read_bytes()
    if data[:40].split()[2:3] != [b"1"]:  # the header's flag for a binary file
        data = decode(data).strip().encode() + b"\n"
    # gmsh would run anything else as a script, and can crash on half a file.
    if not data.startswith((b"$MeshFormat", b"$Comments")):
        raise InputError("it is not a gmsh mesh: it does not start with $MeshFormat")
    if not is_whole(data):
        raise InputError("it is cut short: its last section has no $End line")
    # From a copy, because gmsh also runs a script that it finds beside the file.
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(data)
        _merge(gmsh, copy)
        return extract(gmsh)


def is_whole(msh: bytes) -> bool:
    return msh[-200:].rstrip().rpartition(b"\n")[2].startswith(b"$End")


def read_geo(path: Path) -> RawMesh:
    """Run the script, and mesh what it draws unless it did so itself."""
    data = path.read_bytes()
    text = decode(data).encode()
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        if text != data.replace(b"\r\n", b"\n"):
            # The clean copy must find the files that the script includes.
            for neighbour in path.resolve().parent.iterdir():
                if neighbour.name != path.name:
                    Path(folder, neighbour.name).symlink_to(neighbour)
            path = Path(folder, path.name)
            path.write_bytes(text)
        _merge(gmsh, path, mesh=True)
        return extract(gmsh)


def _merge(gmsh: Any, path: Path, *, mesh: bool = False) -> None:
    try:
        gmsh.merge(str(path))
        dim = gmsh.model.getDimension()
        if mesh and dim > 0 and not len(gmsh.model.mesh.getElementTypes(dim)):
            gmsh.model.mesh.generate(dim)
    except Exception as error:  # gmsh raises nothing more specific
        raise InputError(f"gmsh says: {str(error).replace(str(path), path.name)}") from None
