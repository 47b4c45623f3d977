"""Carrying what builds up over cycles that are skipped.

It obeys an ordinary differential equation in the number of cycles, whose right side is the change δ
of one cycle. Heun's method integrates it: N cycles are skipped by adding N δ₀, one cycle is solved
and gives δ₁, and ½ N (δ₁ − δ₀) is added. That correction is also the error estimate.
"""

from dataclasses import replace

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.state import State
from ..fem.symbols import previous
from ..fem.variables import Point
from ..physics.fields import DAMAGE
from ..physics.term import CyclicTerm
from ..runtime.parallel import Floats, Mask, largest

_BROKEN = 0.9
"""The damage above which a cell's variables no longer matter."""

_LEAST_SIZE = 0.1
"""The least size of a variable in the error, as a share of its largest value in the body."""


class ByTerms:
    """Each `CyclicTerm` extrapolates its own history, and nothing else builds up."""

    def __init__(self, cycles: int) -> None:
        self.cycles = cycles

    def jumped(self, body: Body, state: State) -> State:
        for term in _cyclic_terms(body):
            state = _with(state, term.skipped(state.history, self.cycles))
        return state

    def beginning_cycle(self, body: Body, state: State) -> State:
        """The state from which the cycle is solved that gives δ₁."""
        return state

    def corrected(self, body: Body, before: State, after: State) -> State:
        """The state with Heun's correction, from those before the jump and after that cycle."""
        for term in _cyclic_terms(body):
            after = _with(after, term.corrected(after.history, self.cycles))
        return after

    def error(self, before: State, solution: Solution) -> float:
        """The correction as a share of its variable, at the worst point."""
        step, history = solution.step, solution.as_state().history
        terms, counted = _cyclic_terms(step.body), unbroken(solution) & step.body.breakable
        shares = [t.correction_shares(step.increment, history, self.cycles)[counted] for t in terms]
        return largest(step.body.comm, shares)


class OfAllVariables:
    """Extrapolates every field but the damage, and every history variable that a term updates.

    Some may relax within a cycle, as the plastic strain does, which would make the method unstable.
    So the last of the skipped cycles is solved too, and damps their error before δ₁ is taken.
    """

    def __init__(self, skipped: int) -> None:
        self.cycles = max(skipped - 1, 0)

    def jumped(self, body: Body, state: State) -> State:
        return _advanced(body, state, {n: self.cycles * d for n, d in _changes(state).items()})

    def beginning_cycle(self, body: Body, state: State) -> State:
        values = state.fields | state.history
        names = (name for name in (*state.fields, *body.potential.updates) if name != DAMAGE)
        return replace(state, cycle_start={name: values[name] for name in names})

    def _corrections(self, before: State, after: State) -> Point:
        later = _changes(after)
        return {name: self.cycles / 2 * (later[name] - d) for name, d in _changes(before).items()}

    def corrected(self, body: Body, before: State, after: State) -> State:
        return _advanced(body, after, self._corrections(before, after))

    def error(self, before: State, solution: Solution) -> float:
        body, after, counted = solution.step.body, solution.as_state(), unbroken(solution)

        def by_cell(values: Floats) -> Floats:
            at_points = values[body.nodes.of_cells] if values.ndim == 2 else values
            return np.asarray(np.abs(at_points[counted]).max(axis=(1, 2)))

        values, shares = after.fields | after.history, []
        corrections = self._corrections(before, after)
        for name in (name for name in _building_up(body) if name in corrections):
            sizes = by_cell(values[name])
            if least := _LEAST_SIZE * largest(body.comm, sizes):
                shares.append(by_cell(corrections[name]) / sizes.clip(min=least))
        return largest(body.comm, shares)


type Extrapolation = ByTerms | OfAllVariables


def extrapolation(body: Body, skipped: int) -> Extrapolation:
    own = {variable.name for term in _cyclic_terms(body) for variable in term.history_variables()}
    is_all = own.issuperset(_building_up(body)) and not any(t.evolves_in_time for t in body.terms)
    return ByTerms(skipped) if is_all else OfAllVariables(skipped)


def _building_up(body: Body) -> list[str]:
    """The variables that accumulate. The damage and the deformation follow from them."""
    of_terms = (name for name, (_, term) in body.owners.items() if term is not body.deformation)
    return [name for name in (*of_terms, *body.potential.updates) if name != DAMAGE]


def _cyclic_terms(body: Body) -> list[CyclicTerm]:
    return [term for term in body.terms if isinstance(term, CyclicTerm)]


def unbroken(solution: Solution) -> Mask:
    damage = solution.point[DAMAGE][solution.step.body.nodes.of_cells, 0]
    return np.asarray(damage.max(axis=1) < _BROKEN)


def _with(state: State, history: Point) -> State:
    return replace(state, history=state.history | history)


def _changes(state: State) -> Point:
    """δ of the cycle that was solved last."""
    values = state.fields | state.history
    return {name: values[name] - start for name, start in state.cycle_start.items()}


def _advanced(body: Body, state: State, changes: Point) -> State:
    """The state plus these changes. The loads do the work that they store or dissipate."""
    # The last step keeps its rates.
    shifts = changes | {previous(name): change for name, change in changes.items()}

    def added(values: Point) -> Point:
        return {name: value + shifts.get(name, 0) for name, value in values.items()}

    def energy(state: State) -> float:
        parts = LoadStep(body, state).energy_parts(state.fields)
        return (sum(parts.values()) - parts["fracture_energy"]) * body.problem.model.thickness

    fields = added(state.fields)
    fields |= {n: fields[n].clip(f.lower, f.upper) for n, f in body.formulation.fields.items()}
    moved = replace(
        state, fields=fields, history=added(state.history), cycle_start=added(state.cycle_start)
    )
    return replace(moved, work=state.work + energy(moved) - energy(state))
