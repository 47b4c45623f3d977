"""Solving the load steps one after another."""

import time
import warnings
from dataclasses import dataclass

from dolfinx import fem
from mpi4py import MPI

from .errors import ConvergenceError, Notice
from .fem.body import Body
from .fem.problem import Problem
from .fem.resolution import Resolution
from .fem.state import DAMAGE, DISPLACEMENT, KAPPA
from .optimize.problem import BoundedProblem, NotConverged
from .parallel import largest, total
from .results.history import Row
from .schemes.choose import choose_scheme
from .schemes.effort import Recorder
from .schemes.settings import Solver, check_compatible
from .schemes.sizing import memory_needed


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


def prepare(problem: Problem, solver: Solver) -> tuple[Body, Resolution, list[str]]:
    """Make every check that precedes a run; returns the notices given so far too."""
    check_compatible(solver, problem)
    comm = problem.mesh.domain.comm
    memory_needed(solver, problem)
    body = Body(problem)
    resolution, notices = Resolution(body), list(problem.mesh.notices)
    announce(comm, notices, resolution.before_run())
    return body, resolution, notices


def announce(comm: MPI.Comm, notices: list[str], text: str | None) -> None:
    if text:
        notices.append(text)
        if comm.rank == 0:
            warnings.warn(text, Notice, stacklevel=2)


class Stepper:
    """Owns the body and the scheme, and must be closed on all ranks."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.body, self.resolution, self.notices = prepare(problem, solver)
        self.recorder = Recorder(self.body)
        self._scheme = choose_scheme(self.body, solver, self.recorder)
        self._conjugate_force = self._work = 0.0

    def advance(self, number: int, load: float) -> Row:
        body, started = self.body, time.perf_counter()
        self.recorder.reset()
        body.state.target = load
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
        announce(body.comm, self.notices, self.resolution.after_step())
        effort = self.recorder.columns()
        first = {name: effort.pop(name) for name in ("iterations", "factorizations")}
        seconds = body.comm.bcast(time.perf_counter() - started)
        curve = {name: row.pop(name) for name in ("force", "displacement")}
        certificate = {} if modes is None else {"negative_modes": modes}
        return row | first | {"seconds": seconds} | curve | certificate | body.comm.bcast(effort)

    def _measure(self) -> Row:
        body, state = self.body, self.body.state
        x = body.whole.position()
        gradient = body.whole.gradient(x)
        forces = body.nodal_forces(gradient)
        conjugate = total(body.comm, forces * body.supports.rate)
        thickness = body.problem.model.thickness
        now, before = (
            total(body.comm, body.forces * state.nodal(DISPLACEMENT, previous=old)[: len(forces)])
            for old in (False, True)
        )
        self._work += (self._conjugate_force + conjugate) / 2 * (state.target - state.load)
        self._work += (state.load + state.target) / 2 * (now - before) * thickness
        self._conjugate_force = conjugate
        if body.supports.speed or not body.total_force:
            curve = body.supports.driving_force(forces), body.supports.speed * state.target
        else:
            curve = body.total_force * state.target * thickness, now / body.total_force
        original = BoundedProblem(body.whole, *body.limits(body.whole))
        return {
            **body.supports.reactions(forces),
            **{name: thickness * value for name, value in body.energy.parts().items()},
            "external_work": self._work,
            "max_damage": largest(body.comm, state.nodal(DAMAGE)),
            "max_plastic_strain": largest(body.comm, state.nodal(KAPPA) if state.plastic else 0),
            "kkt_residual": largest(body.comm, original.kkt_residuals(x, gradient)),
            "force": curve[0],
            "displacement": curve[1],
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
