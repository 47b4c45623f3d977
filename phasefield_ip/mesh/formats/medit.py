"""Medit's text files. meshio reads those of first order, and gmsh second-order simplices."""

import re
from pathlib import Path

from ...errors import InputError
from ..raw import RawMesh
from .gmsh_process import gmsh_process
from .meshio_files import HIGHER_ORDER, read_with_meshio


def read_medit(path: Path) -> RawMesh:
    data = path.read_bytes()
    # gmsh lists second-order hexahedra under the keyword for first order.
    if re.search(rb"Hexahedra\s+\d+\s*\n(?:[ \t]*\d+\b){21,28}\s*\n", data):
        raise InputError(HIGHER_ORDER)
    if not re.search(rb"(?m)^\s*[A-Z][a-z]+[PQ]\d", data):
        return read_with_meshio(path, "medit")
    if re.search(rb"(?m)^\s*(?:Quadrilaterals|Hexahedra|Prisms|Pyramids|[A-Z][a-z]+P[3-9])", data):
        raise InputError(HIGHER_ORDER)
    if not re.search(rb"(?m)^\s*End\b", data):
        raise InputError("it is cut short: it has no End line")
    with gmsh_process() as gmsh:
        (copy := gmsh.folder / "mesh.mesh").write_bytes(data)
        return gmsh.mesh("convert", file=str(copy), numbered=True)[0]
