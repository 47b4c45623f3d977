"""The present mesh of a run, and the solution of a load step while that mesh is refined."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..body.body import Body, once_per_body
from ..body.load_step import MOST_LAGGED_SOLVES, LoadStep
from ..body.solution import Solution
from ..errors import ConvergenceError
from ..fem.cut_transfer import CutTransfer
from ..fem.edge_modes import EDGE_MODES
from ..fem.nodes import Nodes
from ..fem.objective import Objective
from ..fem.state import State
from ..fem.transfer import NestedTransfer, Transfer
from ..fem.variables import Point
from ..mesh.mesh import Mesh
from ..mesh.refinement import TooManyCells
from ..optimize.problem import NotConverged
from ..physics.broken_cells import BROKEN_CELLS, after_small_strains, broken_by
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..problem.amplitudes import LoadLevel
from ..problem.solver import Solver
from ..runtime.choices import chose
from ..runtime.parallel import Floats, anywhere
from ..schemes.choose import discretize
from ..schemes.crack_growth import CrackGrowth
from ..schemes.effort import Recorder
from ..schemes.sizing import TooLargeForMemory, memory_needed
from ..schemes.supports_first import INVERTED
from .adaptivity.coarsening import BeforeGrowth, band_to_keep, guess_on
from .adaptivity.formula_marks import for_changing_formulas, for_fixed_formulas
from .adaptivity.given_mesh import cut_notice, formulation_on
from .adaptivity.marks import CoarseCellsReached
from .adaptivity.request import Balls, Request, refine
from .bearings import pins_change_sides
from .elastic_transfer import moved_state
from .stage import Stage

ADAPTIVE_COLUMNS = ("nodes", "refinements", "refinement_seconds")

_LONG_STEP = 0.2
"""The share of the largest load so far above which a step's mesh is checked at the first guess too.
After a shorter step it is nearly fine enough, so only the solution is checked."""

_BEFORE_BREAKING = 8
"""The iterations after which a minimisation at finite strain starts again, if cells have broken in
it. A step that ends sooner leaves that to the next."""


class OutOfMemory(ConvergenceError):
    """The next mesh would not fit. It is foreseen, so the results so far are safe."""


class _CellsBroke(Exception):
    """Ends a minimisation on all ranks, so that it can go on with more cells counted as broken."""

    def __init__(self, estimate: Point) -> None:
        self.estimate = estimate


class Discretization:
    """Holds the last converged `state`, on the mesh of the present `stage`."""

    def __init__(self, body: Body, state: State, solver: Solver, recorder: Recorder) -> None:
        self._solver, self._recorder = solver, recorder
        self.stage, self.state = Stage(body, solver, recorder), state
        self.partial_state: State | None = None
        """The state within a step that is solved in parts."""
        self._has_all_details = True
        """Whether the mesh resolves the formulas of the position alone."""
        self._iterations = 0
        self.reset_counts()

    @property
    def start(self) -> State:
        return self.partial_state or self.state

    def reset_counts(self) -> None:
        self._refinements, self._seconds = 0, 0.0

    def columns(self) -> dict[str, float]:
        """The columns of adaptivity. The seconds include moving the state and binding the forms."""
        if not self.stage.marks:
            return {}
        nodes = self.stage.body.nodes.index_map.size_global
        counts = (nodes, self._refinements, self._seconds)
        return dict(zip(ADAPTIVE_COLUMNS, counts, strict=True)) | self.stage.marks.columns()

    def body_on(self, mesh: Mesh, *, finite: bool = False) -> Body:
        """The body on another mesh. Raises `InputError` if it would not fit in memory."""
        body = self.stage.body
        memory_needed(self._solver, replace(body.problem, mesh=mesh))
        formulation = formulation_on(mesh, body.formulation, self._solver)
        if finite and not body.problem.model.is_finite:
            formulation = formulation.at_finite_strain()
        return discretize(formulation, self._solver, mesh)

    def go_to_finite_strain(self) -> None:
        """The states keep their values. Any unknown that is new starts at 0."""
        body = self.body_on(self.stage.body.nodes.mesh, finite=True)
        blank = body.initial_state()
        blank.history[BROKEN_CELLS] = after_small_strains(body, self.start.fields)[0]

        def completed(state: State) -> State:
            parts = ("fields", "history", "increments")
            filled = {name: getattr(blank, name) | getattr(state, name) for name in parts}
            return replace(state, **filled, perturbed=tuple(map(completed, state.perturbed)))

        self.partial_state = self.partial_state and completed(self.partial_state)
        self.move_to(body, completed(self.state))

    def correct_start(self, fields: Point) -> None:
        """Start the step from these fields. The perturbed runs keep their distance."""
        start = self.start
        perturbed = (
            replace(
                each, fields={n: v + fields[n] - start.fields[n] for n, v in each.fields.items()}
            )
            for each in start.perturbed
        )
        corrected = replace(start, fields=fields, perturbed=tuple(perturbed))
        if self.partial_state:
            self.partial_state = corrected
        else:
            self.state = corrected

    def refine(self, request: Request, step: LoadStep) -> bool:
        """Whether the request has changed the mesh."""
        return self._refine(request, step, {}) is not None

    def move_to(self, body: Body, state: State) -> None:
        if body is not self.stage.body:
            self.stage.close()
            self.stage = Stage(body, self._solver, self._recorder)
        self.state = state

    def resume(self, body: Body, state: State) -> None:
        """Go on from a stored state, whose mesh may miss a formula's detail."""
        self.move_to(body, state)
        self._has_all_details = False

    def renew_constants(self) -> None:
        """Evaluate the materials' functions again."""
        self.move_to(self.body_on(self.stage.body.nodes.mesh), self.state)
        self._has_all_details = False

    def check_iterate(self, step: LoadStep, objective: Objective, x: Floats) -> None:
        if self.stage.marks:
            self.stage.marks.check_iterate(objective, x)
        body, self._iterations = step.body, self._iterations + 1
        if body.problem.model.is_finite and self._iterations > _BEFORE_BREAKING:
            point, known = objective.point_at(x), step.increment.history[BROKEN_CELLS]
            if anywhere(body.comm, broken_by(body, point) > known):
                raise _CellsBroke(step.estimate_at(point))

    def solve(self, level: LoadLevel, growth: CrackGrowth | None = None) -> Solution:
        """Solve a step, and again while that changes the constants that depend on its fields."""
        if pins_change_sides(self.stage.body, level):
            self.move_to(self.body_on(self.stage.body.nodes.mesh), self.state)
        for interpolant in self.stage.body.assembler.workspace.interpolants.values():
            interpolant.update()
        estimate = None
        for _ in range(MOST_LAGGED_SOLVES):
            step = LoadStep(self.stage.body, self.start, level, estimate=estimate)
            solution = self._solve_breaking(step, growth)
            if solution.step.has_settled(solution.point):
                return solution
            estimate = solution.step.estimate_at(solution.point)
        raise NotConverged("the constants or pressures that depend on the fields do not settle")

    def _solve_breaking(self, step: LoadStep, growth: CrackGrowth | None) -> Solution:
        """Each new start has more broken cells than the last, so they come to an end."""
        while True:
            try:
                return self._solve_refining(step, growth)
            except _CellsBroke as broke:
                step = LoadStep(self.stage.body, self.start, step.level, estimate=broke.estimate)

    def _solve_refining(self, step: LoadStep, growth: CrackGrowth | None) -> Solution:
        """The solution on a mesh that is fine enough for it. That becomes the present mesh."""
        if not self.stage.marks:
            return self._solve_from(step, self._first_guess(step, growth), growth)
        if not self._has_all_details:
            step, self._has_all_details = self._refined_until_met(step, _for_fixed_formulas), True
        step = self._refined_until_met(step, for_changing_formulas)
        # At finite strain, a guess that turns is stretched too, and so has false stresses.
        long_step = growth is None and _is_long(step) and not step.body.problem.model.is_finite
        guess: Point | None = None
        before: BeforeGrowth | None = None
        may_coarsen = True
        while True:
            marks = self.stage.marks
            assert marks
            marks.follow(step)
            try:
                if guess is None:
                    guess = self._first_guess(step, growth)
                    step = step if growth else step.turned_to(guess)
                    request = (
                        marks.for_accuracy(step, guess, is_solved=False) if long_step else None
                    )
                    if request and (moved := self._refine(request, step, guess)):
                        step, moving = moved[0], (DISPLACEMENT, EDGE_MODES)
                        near = {name: v for name, v in moved[1].items() if name in moving}
                        self.stage.scheme.remember(step, step.start.fields | near)
                        guess = None
                        continue
                solution = self._solve_from(step, guess, growth)
                marks.check_iterate(solution.objective, solution.objective.start, is_solved=True)
            except CoarseCellsReached as reached:
                guess = reached.point
                if not (before or _is_uncut(step.body)):
                    before = BeforeGrowth(step.body.nodes.mesh, self.state, self.partial_state)
                # A crack that starts in coarse cells would keep the zigzag of their nodes.
                kept = {} if marks.crack.starts_in_coarse_cells(guess[DAMAGE]) else guess
                if moved := self._refine(marks.for_crack(step, guess), step, kept):
                    step, guess = moved[0], moved[1] or None
                else:
                    marks.crack.accept(guess[DAMAGE])
                continue
            if before and may_coarsen and (band := band_to_keep(before, solution, marks)):
                step, guess = self._coarsen(before, band, step, solution)
                may_coarsen = False
                continue
            request = marks.for_accuracy(solution.step, solution.point, is_solved=True)
            if not request or not (moved := self._refine(request, step, solution.point)):
                return solution
            step, guess = moved

    def _coarsen(
        self, before: BeforeGrowth, band: list[Balls], step: LoadStep, solution: Solution
    ) -> tuple[LoadStep, Point]:
        """The step on the earlier mesh, refined in the band; and its solution there, roughly."""
        chose("cells that the crack did not reach were coarsened again")
        self.partial_state = before.partial_state
        self.move_to(self.body_on(before.mesh), before.state)
        step, marks = LoadStep(self.stage.body, self.start, step.level), self.stage.marks
        assert marks
        marks.follow(step)
        step = (self._refine(marks.for_balls(band), step, {}) or (step,))[0]
        checks, self._recorder.crack_checks = self._recorder.crack_checks, []
        try:
            solved = step.to(solution.step.level)
            return step, self.stage.scheme.in_equilibrium(solved, guess_on(step, solution))
        finally:
            self._recorder.crack_checks = checks

    def refine_for_forces(self, step: LoadStep, point: Point) -> tuple[LoadStep, Point] | None:
        """The step and the point on a finer mesh, if their forces need one."""
        assert self.stage.marks
        request = self.stage.marks.for_forces(step, point)
        return self._refine(request, step, point) if request else None

    def _first_guess(self, step: LoadStep, growth: CrackGrowth | None) -> Point:
        scheme = self.stage.scheme
        if step.estimate and step.body.problem.model.is_finite:
            return {name: step.estimate[name] for name in step.start.fields}
        return growth.first_guess(scheme, step) if growth else scheme.first_guess(step)

    def _solve_from(self, step: LoadStep, guess: Point, growth: CrackGrowth | None) -> Solution:
        scheme, self._iterations = self.stage.scheme, 0
        return growth.solve_from(scheme, step, guess) if growth else scheme.solve_from(step, guess)

    def _refined_until_met(
        self, step: LoadStep, ask: Callable[[LoadStep, Nodes], Request | None]
    ) -> LoadStep:
        """Formulas are searched on simplices: for cells that are still uncut, on the root's."""
        while True:
            nodes = _root_nodes(step.body) if _is_uncut(step.body) else step.body.nodes
            with _within_memory(step):
                request = ask(step, nodes)
                if request and _is_uncut(step.body) and not refine(nodes, request):
                    return step
            if not request or not (moved := self._refine(request, step, {})):
                return step
            step = moved[0]

    def _refine(
        self, request: Request, step: LoadStep, point: Point
    ) -> tuple[LoadStep, Point] | None:
        """The step and the point on a finer mesh, or None if the request is met already.

        Quadrilaterals and hexahedra are only cut. The marks then judge the simplices.
        """
        started, coarse = time.perf_counter(), self.stage.body
        history = coarse.formulation.history_variables
        transfer: Transfer
        with _within_memory(step):
            if _is_uncut(coarse):
                fine = self.body_on(coarse.formulation.of_root.problem.mesh)
                transfer = CutTransfer(coarse.nodes, fine.nodes, history, DISPLACEMENT)
                load, has_begun = self.state.load, self.state.time > 0
                when = f"after load {load:g}" if has_begun else "before the first step"
                chose(cut_notice(coarse.nodes.mesh, when))
            elif finer := refine(coarse.nodes, request):
                fine = self.body_on(finer[0])
                transfer = NestedTransfer(coarse.nodes, fine.nodes, finer[1], history, DISPLACEMENT)
            else:
                return None
        state = moved_state(transfer, coarse, fine, self.state)
        partial = self.partial_state and moved_state(transfer, coarse, fine, self.partial_state)
        estimate = None
        if point and fine.problem.model.is_finite:
            estimate = transfer.point(step.estimate_at(point))
        moved = (
            LoadStep(fine, partial or state, step.level, estimate=estimate),
            transfer.point(point),
        )
        if LoadStep(fine, moved[0].start).is_inverted(moved[0].start.fields):
            # A curved cell may be inverted between the points at which it was solved.
            fine.close()
            return None
        if moved[1] and moved[0].is_inverted(moved[1]):
            raise NotConverged(INVERTED)
        self.partial_state = partial
        self.move_to(fine, state)
        self._refinements += 1
        self._seconds += time.perf_counter() - started
        return moved


@contextmanager
def _within_memory(step: LoadStep) -> Iterator[None]:
    """Turns the refusal of a mesh that is too large into `OutOfMemory`."""
    try:
        yield
    except (TooManyCells, TooLargeForMemory) as error:
        cause = str(error) or "it would have more cells than memory can hold"
        accuracy, remedy = step.body.problem.accuracy, "adaptivity.cell_size"
        if not accuracy.as_given:
            remedy = (
                f"accuracy.target than {accuracy.target:g}. The cells along a crack follow its "
                f"length scale instead; a larger {remedy} saves those"
            )
        raise OutOfMemory(
            f"at load {step.load:g} the mesh must be refined again, but {cause}. The steps "
            f"so far are kept: --resume with more memory, or with a larger {remedy}"
        ) from None


def _is_uncut(body: Body) -> bool:
    return body.formulation.in_simplices is not None


@once_per_body
def _root_nodes(body: Body) -> Nodes:
    return Nodes(body.formulation.of_root.problem.mesh)


def _for_fixed_formulas(step: LoadStep, nodes: Nodes) -> Request | None:
    return for_fixed_formulas(nodes, step.body.formulation.of_root)


def _is_long(step: LoadStep) -> bool:
    """A later step of the solver's own may be taken back, so only its solution is refined for."""
    if step.start.time and not step.body.problem.accuracy.as_given:
        return False
    factors = zip(step.start.factors, step.level.factors, strict=True)
    if any(abs(after - before) > _LONG_STEP * abs(before) for before, after in factors):
        return True
    return abs(step.load - step.start.load) > _LONG_STEP * step.start.largest_load
