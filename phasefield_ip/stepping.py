"""Solving the load steps one after another."""

import time
from dataclasses import asdict, dataclass

from dolfinx import fem

from .errors import ConvergenceError
from .fem.body import Body
from .fem.problem import Problem
from .fem.state import DAMAGE, DISPLACEMENT, KAPPA
from .optimize.problem import BoundedProblem, NotConverged
from .parallel import largest, total
from .results.history import Row
from .schemes.choose import choose_scheme
from .schemes.effort import Recorder
from .schemes.settings import Solver, check_compatible


@dataclass(frozen=True)
class Step:
    """A converged load step. The fields are copies, which later steps leave alone."""

    number: int
    load: float
    force: float
    row: Row
    """The step's row of the history, by column."""
    displacement: fem.Function
    damage: fem.Function
    plastic_strain: fem.Function
    """κ."""


class Stepper:
    """Owns the body and the scheme, and must be closed on all ranks."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        check_compatible(solver, problem)
        self.body = Body(problem)
        self.recorder = Recorder(self.body)
        self._scheme = choose_scheme(self.body, solver, self.recorder)
        self._conjugate_force = self._work = 0.0

    def advance(self, number: int, load: float) -> Row:
        body, started = self.body, time.perf_counter()
        self.recorder.reset()
        body.load = load
        try:
            modes = self._scheme.solve()
        except NotConverged as failure:
            body.state.roll_back()
            raise ConvergenceError(
                f"step {number} (load {load:g}) did not converge: {failure}. "
                "Try a smaller step, or a larger max_iterations."
            ) from None
        row: Row = {"step": number, "load": load, **self._measure()}
        body.commit()
        effort = asdict(self.recorder.effort)
        first = {name: effort.pop(name) for name in ("iterations", "factorizations")}
        seconds = body.comm.bcast(time.perf_counter() - started)
        force = row.pop("force")
        certificate = {} if modes is None else {"negative_modes": modes}
        return (
            row
            | first
            | {"seconds": seconds, "force": force}
            | certificate
            | body.comm.bcast(effort)
        )

    def _measure(self) -> Row:
        body, state = self.body, self.body.state
        x = body.whole.position()
        gradient = body.whole.gradient(x)
        forces = body.nodal_forces(gradient)
        conjugate = total(body.comm, forces * body.supports.rate)
        self._work += (self._conjugate_force + conjugate) / 2 * (body.load - state.load)
        self._conjugate_force = conjugate
        thickness = body.problem.model.thickness
        original = BoundedProblem(body.whole, *body.limits(body.whole))
        return {
            **body.supports.reactions(forces),
            **{name: thickness * value for name, value in body.energy.parts().items()},
            "external_work": self._work,
            "max_damage": largest(body.comm, state.nodal(DAMAGE)),
            "max_plastic_strain": largest(body.comm, state.nodal(KAPPA) if state.plastic else 0),
            "kkt_residual": largest(body.comm, original.kkt_residuals(x, gradient)),
            "force": body.supports.driving_force(forces),
        }

    def snapshot(self, row: Row) -> Step:
        fields = {name: field.copy() for name, field in self.body.state.fields.items()}
        fields.setdefault(KAPPA, fem.Function(self.body.nodes.scalar_space, name=KAPPA))
        return Step(
            int(row["step"]),
            row["load"],
            row["force"],
            row,
            fields[DISPLACEMENT],
            fields[DAMAGE],
            fields[KAPPA],
        )

    def close(self) -> None:
        self._scheme.cleanup.close()
        self.body.close()
