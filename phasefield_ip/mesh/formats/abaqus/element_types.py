"""What the name of an Abaqus element type says about its shape and its part in the model."""

import re
from dataclasses import dataclass
from typing import Literal

from ....errors import InputError
from ...raw import SHAPES

_VARIANT = r"(?:[A-Z][A-Z0-9]*)?"
_CONTINUA = (
    (r"CPEG?([34689])", 2, "strain"),
    (r"(?:CPS|M3D|S|STRI)([34689])5?", 2, "stress"),
    (r"CAX([3468])(?!A)", 2, "axisymmetric"),
    (r"DC2D([34689])", 2, None),
    (r"(?:D?C3D|SC|CSS)(4|10|8|20|27)", 3, None),
)
"""The names of continuum elements, with their dimension and plane. The group counts the nodes."""
_DISCRETE = (
    r"SPRING[12A]|CONN[23]D2|JOINT\w+|D?GAP\w*|ITS\w+|ITT\w+|ISL\w+|SFM3D\w+|PIPE\w+|ELBOW\w+"
    r"|FRAME[23]D|F[23]D\d|FLINK"
)
_IDLE = r"DASHPOT[12A]|MASS|ROTARYI|HEATCAP|DCOUP[23]D|RB?[23]D2"
"""The elements with no stiffness under a static load, or only that of a constraint."""
_AXISYMMETRIC = r"(?:D?C|CG|DCC|D?S|MG?|R|AC|COH|GK|CIN|SFMG?)AX\w+"


@dataclass(frozen=True)
class ElementType:
    name: str
    role: Literal["ordinary", "user", "rigid", "interface", "discrete", "idle"]
    shape: str | None = None
    size: int | None = None
    """The number of nodes; None if each data line holds one element, whatever its length."""
    plane: str | None = None
    has_displacements: bool = True


def element_type(name: str, *, from_meshio: bool) -> ElementType:
    """meshio names a shape by the last type in its table, so its names carry no mechanics."""
    if from_meshio and name == "R3D3":
        return ElementType(name, "ordinary", "triangle", 3)
    for pattern, dim, plane in _CONTINUA:
        if match := re.fullmatch(pattern + _VARIANT, name):
            size, plane = int(match[1]), None if from_meshio else plane
            return ElementType(name, "ordinary", SHAPES[dim][size], size, plane)
    if match := re.fullmatch(r"T[23]D([23])[HTE]?|B[23]([123])(?:OS)?H?", name):
        # A cubic beam has two nodes, but meshio gives its name to lines of three.
        quadratic = match[1] == "3" or match[2] == "2" or (match[2] == "3" and from_meshio)
        return ElementType(name, "ordinary", "line", 3 if quadratic else 2)
    if match := re.fullmatch(r"R3D([34])", name):
        return ElementType(name, "rigid", SHAPES[2][int(match[1])], int(match[1]))
    if re.fullmatch(_AXISYMMETRIC, name):
        raise InputError(
            f"{name} elements are not supported: of the axisymmetric elements, only CAX3, CAX4, "
            "CAX6 and CAX8 are read"
        )
    if re.fullmatch(r"COH[23]D\w+|GK\w+", name):
        return ElementType(name, "interface")
    if re.fullmatch(_DISCRETE, name):
        return ElementType(name, "discrete")
    if re.fullmatch(_IDLE, name):
        return ElementType(name, "idle")
    if re.fullmatch(r"V?U\d+", name):
        raise InputError(f"no *user element before it gives the number of nodes of {name}")
    raise InputError(
        f"{name} elements are not supported; use triangles, quadrilaterals, tetrahedra or "
        "hexahedra of a plane or solid continuum"
    )
