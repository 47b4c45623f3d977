"""The linear solvers of one mesh."""

import numpy as np

from ..fem.body import Body
from ..fem.fields import DISPLACEMENT
from ..fem.objective import Objective
from ..fem.rigid_motion import rigid_modes
from ..optimize.linear.direct import DirectSolver
from ..optimize.linear.krylov import Field, KrylovSolver
from ..optimize.linear.lasting_factor import LastingFactor
from ..optimize.linear.system import LinearSolver, LinearWork
from ..problem.solver import Solver
from .sizing import uses_krylov


class LinearSolvers:
    """Keeps one solver for each set of fields, so that each sparsity pattern is analysed once."""

    def __init__(
        self, body: Body, settings: Solver, work: LinearWork, patch_work: LinearWork
    ) -> None:
        self._body, self._settings, self._work, self._patch_work = body, settings, work, patch_work
        self._iterative = uses_krylov(settings, body.problem)
        self._solvers: dict[tuple[str, ...], LinearSolver] = {}

    def of(self, objective: Objective) -> LinearSolver:
        if objective.names not in self._solvers:
            self._solvers[objective.names] = self._new_solver(objective)
        return self._solvers[objective.names]

    def _new_solver(self, objective: Objective) -> LinearSolver:
        if self._settings.published:
            return DirectSolver(self._work, pivoting=len(objective.names) > 1)
        if not self._iterative:
            return LastingFactor(self._work, self._patch_work)
        nodes = self._body.nodes
        modes = rigid_modes((nodes.points[: nodes.owned] - nodes.box.mean(axis=0)) / nodes.extent)
        fields = [
            Field(
                name,
                np.flatnonzero(objective.rows_of(name)),
                self._body.formulation.widths[name],
                modes.reshape(len(modes), -1) if name == DISPLACEMENT else None,
            )
            for name in objective.names
        ]
        return KrylovSolver(self._work, fields, self._patch_work)

    def close(self) -> None:
        for solver in self._solvers.values():
            solver.close()
