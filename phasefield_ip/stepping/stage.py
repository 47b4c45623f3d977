"""All that a run holds for one mesh."""

from functools import cached_property

from petsc4py import PETSc

from ..body.body import Body
from ..diagnostics.locking import Locking
from ..diagnostics.polygons import PolygonCorners
from ..diagnostics.resolution import Resolution
from ..diagnostics.saddle import SaddleCheck
from ..diagnostics.support_cracks import SupportCracks
from ..problem.solver import Solver
from ..schemes.choose import choose_scheme
from ..schemes.effort import Recorder
from .adaptivity.marks import Marks


class Stage:
    """A body with its scheme and its diagnostics. It must be closed on all ranks together."""

    def __init__(self, body: Body, solver: Solver, recorder: Recorder) -> None:
        self.body = body
        self.scheme = choose_scheme(body, solver, recorder)
        self.saddle_check = SaddleCheck(body, solver) if solver.scheme == "staggered" else None
        self.marks = Marks(body) if body.problem.refines else None

    @cached_property
    def diagnostics(self) -> list[Resolution | SupportCracks | Locking | PolygonCorners]:
        """The diagnostics, made on first use: an adaptive run ends no step on most meshes."""
        body = self.body
        locking = [Locking(body)] if body.problem.accuracy.as_given else []
        return [Resolution(body), SupportCracks(body), *locking, PolygonCorners(body)]

    def close(self) -> None:
        self.scheme.close()
        if self.saddle_check:
            self.saddle_check.close()
        self.body.close()
        PETSc.garbage_cleanup(self.body.comm)
