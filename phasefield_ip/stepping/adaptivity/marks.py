"""Deciding whether the mesh is fine enough for a point of a load step."""

import numpy as np

from ...body.body import Body
from ...body.load_step import LoadStep
from ...fem.objective import Objective
from ...fem.variables import Point
from ...mesh.nested import NestedMesh
from ...mesh.refinement import too_large
from ...physics.fields import DAMAGE
from ...runtime.parallel import Floats, scatter_rows
from .crack_marks import CrackMarks
from .error_marks import ErrorMarks
from .request import Request, finest_sizes


class CoarseCellsReached(Exception):
    """Ends a minimisation on all ranks, so that it can go on from `point` on a finer mesh."""

    def __init__(self, point: Point) -> None:
        self.point = point


class Marks:
    """For one mesh."""

    def __init__(self, body: Body) -> None:
        mesh = body.nodes.mesh
        assert isinstance(mesh, NestedMesh)
        sizes = scatter_rows(
            body.comm, body.nodes.cell_numbers, mesh.whole.sizes if mesh.whole else None
        )
        self._finest, plastic = (sizes[body.materials] for sizes in finest_sizes(body.problem))
        self.crack = CrackMarks(body, too_large(sizes, self._finest), self._finest)
        self._errors = ErrorMarks(body, sizes, self._finest, plastic)

    def check_iterate(self, objective: Objective, x: Floats) -> None:
        if self.crack.reaches_coarse_cells(objective.unpack(x)[DAMAGE]):
            raise CoarseCellsReached(objective.point_at(x))

    def for_crack(self, step: LoadStep, point: Point) -> Request:
        unlimited = np.full(len(self._finest), np.inf)
        return Request(unlimited, self._finest, self.crack.balls(step, point))

    def for_accuracy(self, step: LoadStep, point: Point) -> Request | None:
        sizes = self._errors.wanted_sizes(step, point)
        return None if sizes is None else Request(sizes, self._finest)
