"""Reading mesh files."""

import os
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError
from ..machine import gigabytes, memory
from .abaqus import read_abaqus
from .data import MeshData
from .gmsh_files import read_geo, read_msh
from .mesh import Mesh, distribute
from .raw import tidy
from .xdmf import read_xdmf

_READERS = {
    ".msh": read_msh,
    ".geo": read_geo,
    ".inp": read_abaqus,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
}


def read_mesh(path: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """Read a `.msh`, `.geo`, `.inp` or `.xdmf` file with its groups.

    A `.geo` file is a script that gmsh runs: read only those you trust.
    """
    return distribute(comm, lambda: read_data(Path(path)))


def read_data(path: Path) -> MeshData:
    try:
        if not path.is_file():
            raise InputError("the file does not exist")
        if path.suffix.lower() not in _READERS:
            raise InputError(f"a mesh file's name must end in one of {', '.join(_READERS)}")
        if (size := path.stat().st_size) > (limit := memory() / 20):
            raise InputError(
                f"it has {gigabytes(size)}; the limit is {gigabytes(limit)}, a twentieth of memory"
            )
        return tidy(_READERS[path.suffix.lower()](path))
    except (InputError, OSError) as error:
        raise InputError(f"mesh {path}: {error}") from None
