"""Reading mesh files."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import InputError
from ..runtime.machine import gigabytes, memory
from ..user_input.validation import choice
from .data import MeshData
from .formats.abaqus.reader import read_abaqus
from .formats.cad import CAD_SUFFIXES, read_part
from .formats.dolfin_xml import read_dolfin_xml
from .formats.exodus import read_exodus
from .formats.geo import read_geo
from .formats.gmsh_files import read_msh
from .formats.kratos import read_kratos
from .formats.med import read_med
from .formats.meshio_files import FORMATS, read_medit, read_tecplot, read_with_meshio
from .formats.nastran import read_nastran
from .formats.netgen import read_netgen
from .formats.pieces import with_groups_of
from .formats.unv import read_unv
from .formats.vtk_files import VTK_SUFFIXES, read_vtk
from .formats.xdmf import read_xdmf
from .mesh import Mesh, distribute
from .raw import RawMesh
from .tidy import tidy
from .true_shape import with_finer_mesh

type FilePath = str | os.PathLike[str]
_MEMORY_PER_FILE_BYTE = 20
"""About how many times the size of its file a mesh takes while it is read."""


def _read_either_msh(path: Path) -> RawMesh:
    """Ansys Fluent shares the suffix with gmsh, and meshio writes Fluent's format by default."""
    with path.open("rb") as file:
        is_ansys = file.read(100).lstrip().startswith(b"(")
    return read_with_meshio(path, "ansys") if is_ansys else read_msh(path)


_READERS: dict[str, Callable[[Path], RawMesh]] = {
    **{suffix: partial(read_with_meshio, form=form) for suffix, form in FORMATS.items()},
    ".msh": _read_either_msh,
    ".geo": read_geo,
    ".inp": read_abaqus,
    **dict.fromkeys((".msh2", ".msh4"), read_msh),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), read_exodus),
    **dict.fromkeys((".xml", ".xml.gz"), read_dolfin_xml),
    **dict.fromkeys(VTK_SUFFIXES, read_vtk),
    **dict.fromkeys((".bdf", ".nas", ".fem"), read_nastran),
    **dict.fromkeys((".dat", ".tec"), read_tecplot),
    **dict.fromkeys((".vol", ".vol.gz"), read_netgen),
    **dict.fromkeys((".med", ".mmed", ".rmed"), read_med),
    ".mesh": read_medit,
    ".mdpa": read_kratos,
    ".unv": read_unv,
    **dict.fromkeys(CAD_SUFFIXES, read_part),
}
_MESHERS = {".geo": read_geo, **dict.fromkeys(CAD_SUFFIXES, read_part)}
"""The readers of drawings, which can follow the curves with finer cells."""
_EXPORTS = {
    (".k", ".key", ".dyn"): "an LS-DYNA deck; export the mesh as Nastran .bdf or Abaqus .inp",
    (".cdb", ".db"): "an Ansys database; export the mesh as Nastran .bdf or Abaqus .inp",
    (".cae", ".odb"): "an Abaqus database; write the job's .inp file",
    (".mph", ".mphtxt", ".mphbin"): "a COMSOL file; export the mesh as Nastran .nas",
    (".plt", ".szplt"): "a binary Tecplot file; save it as text, .dat",
    (".cub", ".cub5"): "a Cubit session; export the mesh as Exodus .e",
    (".h5",): "a file of arrays; give the .xdmf file that describes them",
}
"""What to do about the files that people are likely to try, and that are not read."""
_PLANES = tuple(map("".join, permutations("xyz", 2)))


def read_mesh(
    path: FilePath,
    *,
    tags: FilePath | Sequence[FilePath] = (),
    axes: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """Read a mesh with its groups: `.msh`, `.geo`, `.step`, `.inp`, `.xdmf`, `.vtu` and many more.

    `tags` names further files with groups for this mesh. `axes`, such as "xz", names the two axes
    of a plane mesh that become x and y.
    """
    files: Sequence[Any] = tags if isinstance(tags, list | tuple) else [tags]
    if not all(isinstance(file, str | os.PathLike) for file in files):
        raise InputError(f"tags must be a path or a list of paths, not {tags!r}")
    plane = None if axes is None else choice("axes", axes, _PLANES)
    return distribute(comm, lambda: read_data(Path(path), list(map(Path, files)), plane))


def read_data(path: Path, tags: Sequence[Path] = (), axes: str | None = None) -> MeshData:
    with _naming(f"mesh {path}"):
        raw = _read(path)
        if not len(raw.points) or raw.dim < 2:
            tags = ()  # The fault is the mesh's, and `tidy` names it.
    for file in dict.fromkeys(tags):
        with _naming(f"tags {file}"):
            other = _read(file)
            if not other.groups:
                raise InputError("the file holds no groups")
            raw = with_groups_of(raw, other)
    with _naming(f"mesh {path}"):
        data = tidy(raw, axes)
    mesher = _MESHERS.get(path.suffix.lower())
    # The groups of other files belong to these very cells.
    if mesher is None or tags:
        return data
    return with_finer_mesh(data, lambda fineness: tidy(mesher(path, fineness), axes))


@contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except OSError as error:
        raise InputError(f"{file}: it cannot be read as a mesh: {error}") from None
    except Exception as error:  # a malformed file can trip a library, or a reader, anywhere
        raise InputError(f"{file}: it cannot be read as a mesh: {error!r}") from error


def _read(path: Path) -> RawMesh:
    if not path.is_file():
        raise InputError("the file does not exist")
    suffix = next((s for s in _READERS if path.name.lower().endswith(s)), None)
    if suffix is None:
        for suffixes, advice in _EXPORTS.items():
            if path.suffix.lower() in suffixes:
                raise InputError(f"this format is not read. It is {advice}")
        raise InputError(f"a mesh file's name must end in one of {', '.join(sorted(_READERS))}")
    if (size := path.stat().st_size) > (limit := memory() / _MEMORY_PER_FILE_BYTE):
        raise InputError(
            f"it has {gigabytes(size)}; the limit is {gigabytes(limit)}, a twentieth of memory"
        )
    return _READERS[suffix](path)
