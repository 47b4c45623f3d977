"""Solving the load steps one after another, and halving those that do not converge."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..errors import ConvergenceError
from ..fem.state import State
from ..fem.variables import Point
from ..measures.columns import measure, read_gauges
from ..optimize.problem import NotConverged
from ..problem.amplitudes import LoadLevel
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..results.history import Row
from ..runtime.parallel import anywhere
from ..schemes.base import Scheme
from ..schemes.crack_growth import CrackGrowth, Leg
from ..schemes.effort import IterateCheck, Recorder
from ..schemes.overload import Overload, OverloadWatch
from .changed_functions import FunctionWatch
from .checks import CheckedBody
from .discretization import Discretization
from .notch_energy import area_of_notches
from .strain_watch import STRAIN_ERROR, StrainWatch

_HALVED = "did not converge at once"
_NEGATIVE_MODES = "negative mode(s)"
_HALVED_STEPS_LISTED = 5
"""The most halved steps that get a warning. More would bury the others; the history has all."""

ELASTIC_TOLERANCE, _MOST_ELASTIC_ITERATIONS = 1e-6, 200
"""The limits of an elastic solve. The solver's settings must not change what counts as failure."""


class Stepper:
    """Holds the last converged `state`, and must be closed on all ranks together.

    `poll` is called in every iteration, and the load first moves with the sign of `heading`.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        poll: Callable[[], None] = lambda: None,
        *,
        heading: float = 1.0,
    ) -> None:
        _close_abandoned(problem.mesh.comm)
        checked = CheckedBody(problem, solver, heading)
        self.notices, self.poll = checked.notices, poll
        self._halvings = 0 if solver.published else solver.max_halvings
        self.recorder = Recorder()
        body = checked.body
        body.formulation.notch_area = area_of_notches(body, solver)
        self._functions, self._strains = FunctionWatch(body), StrainWatch()
        self.discretization = Discretization(body, body.initial_state(), solver, self.recorder)
        try:
            self._overload = OverloadWatch(self.discretization.stage.scheme)
        except NotConverged as failure:
            raise ConvergenceError(f"the elastic solution was not found: {failure}") from None
        self.recorder.checks = [
            lambda *iterate: poll(),
            self._overload.check_iterate,
        ]
        self.recorder.crack_checks = [self.discretization.check_iterate]
        self._checking_seconds, self._halved = 0.0, 0
        self.abandoned = False
        """Whether it is out of use. If so on all ranks, the next new stepper closes it."""
        _open_steppers.append(self)

    @property
    def body(self) -> Body:
        return self.discretization.stage.body

    @property
    def state(self) -> State:
        return self.discretization.state

    def changed(self, change: Callable[..., State], *states: State) -> State:
        """`change(body, *states)`. A subclass that carries perturbed runs changes those alike."""
        return change(self.body, *states)

    def take(self, number: int, solve: Callable[[], Solution]) -> Row:
        """Make what `solve` returns the next step, and return its row. If that fails, the state is
        as it was before."""
        started, self._checking_seconds, self._halved = time.perf_counter(), 0.0, 0
        self.recorder.reset()
        self.discretization.reset_counts()
        if self._functions.constants_changed():
            self.discretization.renew_constants()
        try:
            solution, parts = solve(), 1 + self._halved
        finally:
            self.discretization.partial_state = None
        columns, curve = measure(solution)
        readings = read_gauges(solution)
        self.discretization.state, modes = solution.as_state(), solution.negative_modes
        seconds = time.perf_counter() - started - self._checking_seconds
        self._announce_findings(number, parts, modes)
        row = {"step": number, "load": solution.step.load, **curve, **columns, **readings}
        row |= {} if modes is None else {"negative_modes": modes}
        row |= {"seconds": seconds, "substeps": parts, **self.recorder.columns()}
        row |= self.discretization.columns()
        row |= {} if self.body.problem.accuracy.as_given else {STRAIN_ERROR: self._strains.error}
        shared: Row = self.body.comm.bcast(row)
        return shared

    def reach(self, number: int, level: LoadLevel, *, halve_overload: bool = True) -> Solution:
        """The solution at `level`, in as many parts as it takes. Unless `halve_overload`, an
        `Overload` is left to the caller."""
        discretization, pending = self.discretization, [(level, 0)]
        while True:
            (target, depth), reached = pending.pop(), discretization.start.level
            try:
                solution = self.solve(number, target)
            except NotConverged as failure:
                if isinstance(failure, Overload) and not halve_overload:
                    raise
                stands_still = target.loads == reached.loads and target.time <= reached.time
                if depth == self._halvings or stands_still:
                    raise self.failure(number, failure, level, target, depth) from None
                halfway = reached.towards(target, 0.5)
                cause = "the part gave way" if isinstance(failure, Overload) else failure
                self.notices.warn(
                    f"step {number} failed at load {target} ({cause}); "
                    f"halving it, to load {halfway}"
                )
                pending += [(target, depth + 1), (halfway, depth + 1)]
                continue
            if not pending:
                return solution
            discretization.partial_state = solution.as_state()
            self._halved += 1

    def failure(
        self,
        number: int,
        cause: NotConverged,
        level: LoadLevel,
        tried: LoadLevel | None = None,
        halvings: int = 0,
    ) -> ConvergenceError:
        """The error that ends a run on the way to `level`."""
        text = _failure_text(cause, self.discretization.start.level, tried or level, halvings)
        if isinstance(cause, Overload):
            text += "".join(load.overload_hint for load in self.body.generalised_loads)
        return ConvergenceError(f"step {number} (load {level.load:g}) {text}")

    @contextmanager
    def on_this_mesh(self) -> Iterator[Scheme]:
        """The scheme, for a solve that is checked like any other, but refines nothing."""
        refining = self.recorder.crack_checks.pop()
        try:
            yield self.discretization.stage.scheme
        finally:
            self.recorder.crack_checks.append(refining)

    @contextmanager
    def checking(self, check: IterateCheck) -> Iterator[None]:
        """Within the block, `check` sees every iterate before the mesh is refined for it."""
        self.recorder.crack_checks.insert(0, check)
        try:
            yield
        finally:
            self.recorder.crack_checks.pop(0)

    def _attempt(self, level: LoadLevel, growth: CrackGrowth | None = None) -> Solution:
        self._overload.expect(self.discretization.stage.scheme, self.discretization.start, level)
        try:
            solution = self.discretization.solve(level, growth)
        except Overload:
            scheme, start = self.discretization.stage.scheme, self.discretization.start
            if self._overload.was_too_stiff(scheme, start, level):
                return self._attempt(level, growth)
            raise
        self._overload.check_solution(solution)
        return self._attempt(level, growth) if self._outgrows(solution) else solution

    def _outgrows(self, solution: Solution) -> bool:
        """Whether the solution has called for finite strains, or for cells that let it buckle."""
        discretization, marks = self.discretization, self.discretization.stage.marks
        if not marks or self.body.problem.accuracy.as_given:
            return False
        reason, request = self._strains.judge(solution, marks.errors)
        if request:
            return discretization.refine(request, solution.step) or self._outgrows(solution)
        if reason:
            start = discretization.start
            when = f"after load {start.load:g}" if start.time else "from the first step"
            self.notices.chose(f"finite strains {when}, since {reason}")
            discretization.go_to_finite_strain()
            # A small rotation of a linear solution is a strain now.
            with suppress(NotConverged):
                step = LoadStep(self.body, discretization.start)
                discretization.correct_start(self.elastic_point(step))
        return bool(reason)

    def elastic_point(self, step: LoadStep, tolerance: float = ELASTIC_TOLERANCE) -> Point:
        """The equilibrium with no new damage or flow. It is neither refined nor logged."""
        recorder, scheme = self.recorder, self.discretization.stage.scheme
        kept = recorder.checks, recorder.crack_checks, recorder.log
        recorder.checks, recorder.crack_checks, recorder.log = [lambda *_: self.poll()], [], None
        try:
            return scheme.elastic_point(step, tolerance, _MOST_ELASTIC_ITERATIONS)
        finally:
            recorder.checks, recorder.crack_checks, recorder.log = kept

    def follow_crack(self, leg: Leg, growth: float, ratio: float | None) -> Solution:
        """One attempt at the load that `CrackGrowth` finds. On a snap-back, that is a saddle."""
        return self._attempt(leg.last, CrackGrowth(leg, growth, ratio))

    def solve(self, number: int, level: LoadLevel) -> Solution:
        """One attempt at `level`."""
        solution = self._attempt(level)
        check = self.discretization.stage.saddle_check
        if check and not self.notices.count(check.topic):
            # This is no part of a staggered scheme, so the step's `seconds` leave it out.
            started = time.perf_counter()
            self.notices.announce(check.after_solving(number, solution))
            self._checking_seconds += time.perf_counter() - started
        return solution

    def _announce_findings(self, number: int, parts: int, modes: int | None) -> None:
        announce = self.notices.announce
        if parts > 1 and self.notices.count(_HALVED) < _HALVED_STEPS_LISTED:
            announce(f"step {number} {_HALVED}, and was solved in {parts} parts")
        elif parts > 1:
            announce("more steps were solved in parts; see the history's column substeps")
        if modes and not self.notices.count(_NEGATIVE_MODES):
            announce(
                f"step {number} ended with {modes} {_NEGATIVE_MODES}, along which the bounds or a "
                "kink of the energy block the way down; see the history's column negative_modes"
            )
        for diagnostic in self.discretization.stage.diagnostics:
            if not self.notices.count(diagnostic.topic):
                announce(diagnostic.after_step(self.state))

    def close(self) -> None:
        self.recorder.checks, self.recorder.crack_checks, self.recorder.log = [], [], None
        _open_steppers.remove(self)
        self.discretization.stage.close()


_open_steppers: list[Stepper] = []


def _close_abandoned(comm: MPI.Comm) -> None:
    """Close abandoned steppers: each uses a dozen communicators, and MPICH has only 2,048."""
    for stepper in list(_open_steppers):
        same_ranks = comm.Compare(stepper.body.comm) in (MPI.IDENT, MPI.CONGRUENT)
        if same_ranks and not anywhere(comm, not stepper.abandoned):
            stepper.close()


def _failure_text(
    failure: NotConverged, reached: LoadLevel, target: LoadLevel, halvings: int
) -> str:
    if isinstance(failure, Overload):
        return (
            f"is more than the part can carry: it held the applied forces at load {reached}, "
            f"and gave way by {target}. To follow it past its peak, prescribe a displacement "
            "or set loading.crack_step."
        )
    halved = f", even after {halvings} halvings (at load {target})" if halvings else ""
    return (
        f"did not converge{halved}: {failure}. Try a larger max_iterations, a smaller step, "
        "or the other scheme."
    )
