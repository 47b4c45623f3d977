"""The three specimens of Wambacq et al. (2021), meshed with quadrilaterals. Lengths in mm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from mpi4py import MPI

from ..errors import InputError
from ..user_input.validation import choice, positive
from .annotations import Annotations
from .data import MeshData
from .edges import only_curved
from .formats.gmsh_child.meshing import edges_on_geometry
from .gmsh_model import extract, gmsh_model
from .mesh import Mesh, distribute
from .raw import require_memory
from .tidy import tidy

type Point = tuple[float, float]

_BYTES_A_CELL = 6000
"""Less memory than a cell takes in any run, so that no mesh that could be solved is refused."""
_GROWTH = 0.3
"""The growth of the cell size with the distance from the refined band. Neighbouring cells then
differ by about 30%, which keeps them well shaped."""
_FULL_QUADS = {"Mesh.RecombineAll": 1, "Mesh.RecombinationAlgorithm": 3, "Mesh.Algorithm": 6}


def _notched_square(geo: Any) -> dict[str, tuple[int, list[int]]]:
    """A unit square, slit from the middle of its left edge to its centre."""
    corners = [(0, 0), (1, 0), (1, 0.5), (1, 1), (0, 1), (0, 0.5), (0.5, 0.5), (0, 0.5)]
    points = [geo.addPoint(x, y, 0) for x, y in corners]
    bottom, right_low, right_high, top, left_high, lip_high, lip_low, left_low = (
        geo.addLine(start, end) for start, end in pairwise([*points, points[0]])
    )
    ligament = geo.addLine(points[6], points[2])
    halves = (
        [bottom, right_low, -ligament, lip_low, left_low],
        [ligament, right_high, top, left_high, lip_high],
    )
    return {
        "bottom": (1, [bottom]),
        "top": (1, [top]),
        "left": (1, [left_low, left_high]),
        "right": (1, [right_low, right_high]),
        "solid": (2, [geo.addPlaneSurface([geo.addCurveLoop(half)]) for half in halves]),
    }


def _notched_strip(geo: Any) -> dict[str, tuple[int, list[int]]]:
    """18 × 50, with half-round notches of radius 2.5 at heights 20 (left) and 30 (right).

    The dimensions are those of Ambati, Gerasimov and De Lorenzis (2015).
    """
    outline = [(0, 0), (18, 0), (18, 27.5), (15.5, 30), (18, 32.5), (18, 50)]
    outline += [(18 - x, 50 - y) for x, y in outline[1:-1]]
    points = [geo.addPoint(x, y, 0) for x, y in outline]
    right, left = geo.addPoint(18, 30, 0), geo.addPoint(0, 20, 0)
    centres = {2: right, 3: right, 7: left, 8: left}
    edges = [
        geo.addCircleArc(start, centres[i], end) if i in centres else geo.addLine(start, end)
        for i, (start, end) in enumerate(pairwise([*points, points[0]]))
    ]
    solid = geo.addPlaneSurface([geo.addCurveLoop(edges)])
    return {"bottom": (1, [edges[0]]), "top": (1, [edges[5]]), "solid": (2, [solid])}


@dataclass(frozen=True)
class _Specimen:
    draw: Callable[[Any], dict[str, tuple[int, list[int]]]]
    cell_size: float
    coarse_size: float
    crack_path: Sequence[Point]
    band_half_width: float


SPECIMENS = {
    "notched-tension": _Specimen(_notched_square, 0.0025, 0.04, [(0.5, 0.5), (1, 0.5)], 0.068),
    "notched-shear": _Specimen(
        _notched_square, 0.0027, 0.04, [(0.5, 0.5), (0.62, 0.3), (0.85, 0.04), (1, 0.0)], 0.075
    ),
    "asymmetric-notches": _Specimen(_notched_strip, 0.0533, 1.2, [(2.5, 20), (15.5, 30)], 1.1),
}


def specimen(name: str, *, cell_size: float | None = None, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """Mesh `notched-tension`, `notched-shear` or `asymmetric-notches`.

    `cell_size` holds along the expected crack; the default is the paper's.
    """
    chosen = SPECIMENS[choice("specimen", name, list(SPECIMENS))]
    size = chosen.cell_size if cell_size is None else positive("cell_size", cell_size)
    return distribute(comm, lambda: _generate(chosen, size))


def _generate(chosen: _Specimen, size: float) -> MeshData:
    length = sum(math.dist(*segment) for segment in pairwise(chosen.crack_path))
    cells = 2 * chosen.band_half_width * length / size / size
    require_memory(cells, _BYTES_A_CELL, f"cell_size = {size:g} would make about {cells:.1g} cells")

    def size_at(dim: int, tag: int, x: float, y: float, z: float, proposed: float) -> float:
        outside = max(_distance((x, y), chosen.crack_path) - chosen.band_half_width, 0)
        return min(size + _GROWTH * outside, max(chosen.coarse_size, size))

    sizes = {"Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.MeshSizeFromPoints": 0}
    # Finding the curves sets these, and naming them here puts the caller's values back.
    curves = {"Mesh.SecondOrderLinear": 0, "Mesh.HighOrderOptimize": 0}
    with gmsh_model({**_FULL_QUADS, **sizes, **curves}) as gmsh:
        groups = chosen.draw(gmsh.model.geo)
        gmsh.model.geo.synchronize()
        for name, (dim, entities) in groups.items():
            gmsh.model.addPhysicalGroup(dim, entities, name=name)
        gmsh.model.mesh.setSizeCallback(size_at)
        try:
            gmsh.model.mesh.generate(2)
        except Exception as error:
            raise InputError(f"gmsh cannot mesh with cell_size = {size:g}: {error}") from None
        raw = extract(gmsh)
        geometry = Annotations(curved_edges=only_curved(edges_on_geometry(gmsh)))
        return tidy(replace(raw, annotations=geometry))


def _distance(point: Point, path: Sequence[Point]) -> float:
    here, nearest = complex(*point), math.inf
    for start, end in pairwise(complex(*corner) for corner in path):
        along = min(max(((here - start) / (end - start)).real, 0), 1)
        nearest = min(nearest, abs(here - start - along * (end - start)))
    return nearest
