"""The derivatives of a run's columns by its material constants."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from ..body.solution import Solution
from ..errors import InputError
from ..measures.columns import measure, read_gauges
from ..problem.amplitudes import LoadLevel
from ..problem.loading import Loading
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..problem.varied import values_of, with_values
from ..results.history import History, Row, columns
from ..runtime.interruption import abort_on_local_error
from ..schemes.crack_growth import CrackGrowth
from ..schemes.sensitivity import CHANGE, Linearization
from ..stepping.changed_functions import check_constants_repeat
from ..stepping.choose_control import choose_control
from ..stepping.stepper import Stepper


def check_differentiable(loading: Loading, solver: Solver) -> None:
    for key in ("crack_step", "cycle_jump"):
        if getattr(loading, key):
            raise InputError(f"{key} is not available with sensitivities or a fit")
    if solver.scheme != "monolithic" or solver.published:
        raise InputError("sensitivities and a fit need the default solver")


class SensitiveStepper(Stepper):
    """Each solution has a neighbour for each of the `keys`, and a last one for the loads' scale."""

    def __init__(self, problem: Problem, solver: Solver, keys: Sequence[str]) -> None:
        check_constants_repeat(problem)
        values = values_of(problem, keys)
        changes = [CHANGE * (value or 1.0) for value in values.values()]
        self._problems = [
            with_values(problem, {key: values[key] + change})
            for key, change in zip(keys, changes, strict=True)
        ]
        self.changes, self._solver = [*changes, CHANGE], solver
        self._linearization: Linearization | None = None
        super().__init__(problem, solver)

    def solve(self, number: int, level: LoadLevel, growth: CrackGrowth | None = None) -> Solution:
        solution = super().solve(number, level, growth)
        if self._linearization is None or self._linearization.body is not self.body:
            self._close_linearization()
            self._linearization = Linearization(self.body, self._solver, self._problems)
        self.latest = replace(solution, perturbed=self._linearization.perturbed_solutions(solution))
        return self.latest

    def derivatives(self, solution: Solution) -> list[Row]:
        """Of the columns that measure a state, for each neighbour."""
        here, *nearby = map(_readings, (solution, *solution.perturbed))
        return [
            {name: (there[name] - here[name]) / change for name in here}
            for there, change in zip(nearby, self.changes, strict=True)
        ]

    def _close_linearization(self) -> None:
        if self._linearization:
            self._linearization.close()

    def close(self) -> None:
        self._close_linearization()
        super().close()


def _readings(solution: Solution) -> Row:
    measured, curve = measure(solution)
    del measured["kkt_residual"]
    return measured | curve | read_gauges(solution)


def sensitivities(
    problem: Problem, loading: Loading, vary: Sequence[str], solver: Solver = Solver()
) -> tuple[History, dict[str, History]]:
    """The history, and for each key of `vary`, the derivative of each measured column by it.

    A key is as in `material.0.toughness`. The derivatives are at fixed loads, on the run's own
    meshes. They do not see that a sudden drop moves from one step to another.
    """
    keys, rows, derivatives = [vary] if isinstance(vary, str) else list(vary), list[Row](), []
    check_differentiable(loading, solver)
    with abort_on_local_error(problem.mesh.comm):
        control = choose_control(problem, loading, solver)
        with closing(SensitiveStepper(problem, solver, keys)) as stepper:
            while (row := control.advance(stepper, rows)) is not None:
                rows.append(row)
                derivatives.append(stepper.derivatives(stepper.latest))
    return columns(rows), {key: columns([d[i] for d in derivatives]) for i, key in enumerate(keys)}
