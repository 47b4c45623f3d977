"""Reading mesh files."""

import os
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError
from .data import MeshData
from .gmsh_model import extract, gmsh_model
from .mesh import Mesh, distribute
from .raw import tidy


def read_mesh(path: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """Read a gmsh `.msh` file with its groups."""
    return distribute(comm, lambda: read_data(Path(path)))


def read_data(path: Path) -> MeshData:
    if not path.is_file():
        raise InputError(f"the mesh file {path} does not exist")
    # gmsh runs whatever it does not recognise as a script.
    with path.open("rb") as file:
        if not file.read(11).startswith(b"$MeshFormat"):
            raise InputError(f"{path} is not a gmsh mesh: it does not start with $MeshFormat")
    with gmsh_model() as gmsh:
        try:
            gmsh.merge(str(path))
        except Exception as error:
            raise InputError(f"gmsh cannot read {path}: {error}") from None
        return tidy(extract(gmsh))
