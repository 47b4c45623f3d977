"""Deciding whether the mesh is fine enough for a point of a load step."""

from collections.abc import Mapping, Sequence

from ...body.body import Body, CellConstants
from ...body.load_step import LoadStep
from ...fem.objective import Objective
from ...fem.variables import Point
from ...mesh.mesh import QUADRATIC
from ...mesh.refinement import too_large
from ...physics.fields import DAMAGE
from ...runtime.parallel import Floats, total
from .cell_sizes import local_sizes
from .crack_marks import CrackMarks
from .error_marks import ErrorMarks
from .request import GRADED, Balls, Request
from .sizes import finest_sizes, named_values

ACCURACY_COLUMNS = ("quadratic_cells", "cell_error")


class CoarseCellsReached(Exception):
    """Ends a minimisation on all ranks, so that it can go on from `point` on a finer mesh."""

    def __init__(self, point: Point) -> None:
        self.point = point


class Marks:
    """The refinement criteria on one mesh. They must `follow` a step before they judge it."""

    def __init__(self, body: Body) -> None:
        self._body, self._sizes = body, local_sizes(body.nodes)
        self._constants: CellConstants | None = None
        self._set_sizes(None)

    def follow(self, step: LoadStep) -> None:
        """Update the finest sizes for a step: a length scale may depend on the time or a field."""
        if self._body.problem.named_variables and step.constants is not self._constants:
            self._constants = step.constants
            self._set_sizes(named_values(step))

    def _set_sizes(self, variables: Mapping[str, Floats] | None) -> None:
        body = self._body
        finest = finest_sizes(body.nodes, body.problem, body.materials, variables)
        self._finest = finest.crack
        coarse = too_large(self._sizes, finest.crack) | body.nodes.edges.enriched
        self.crack = CrackMarks(body, coarse, finest)
        self.errors = ErrorMarks(body, self._sizes, finest)

    def check_iterate(self, objective: Objective, x: Floats, *, is_solved: bool = False) -> None:
        if self.crack.reaches_coarse_cells(objective.unpack(x)[DAMAGE], is_solved=is_solved):
            raise CoarseCellsReached(objective.point_at(x))

    def for_crack(self, step: LoadStep, point: Point) -> Request:
        return self.for_balls(self.crack.balls(step, point))

    def for_balls(self, balls: Sequence[Balls]) -> Request:
        return Request(finest=self._finest, balls=balls, linear_below=GRADED * self._finest)

    def for_accuracy(self, step: LoadStep, point: Point, *, is_solved: bool) -> Request | None:
        return self.errors.request(step, point, is_solved=is_solved)

    def for_forces(self, step: LoadStep, point: Point) -> Request | None:
        return self.errors.request_ahead(step, point)

    def columns(self) -> dict[str, float]:
        """The count of quadratic cells, and the force's error at the point that was last judged."""
        body = self._body
        if body.problem.accuracy.as_given:
            return {}
        quadratic = total(body.comm, body.nodes.mesh.orders[: body.nodes.owned_cells] == QUADRATIC)
        return dict(zip(ACCURACY_COLUMNS, (int(quadratic), self.errors.error), strict=True))
