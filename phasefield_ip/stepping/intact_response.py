"""The response of the intact part: with no new damage, and elastic.

That measures how hard all loads together drive the part, however they are written.
"""

from dataclasses import replace
from typing import NamedTuple

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..errors import ConvergenceError
from ..fem.state import State
from ..measures.columns import curve_point
from ..measures.load_cell import load_cell
from ..optimize.problem import NotConverged
from ..physics.potential import Potential
from ..problem.amplitudes import LoadLevel
from ..problem.constants import Expr
from ..runtime.parallel import total
from .stepper import ELASTIC_TOLERANCE, Stepper

_STRESS_FREE = 1e-4
"""The share of a restrained bar's stress below which an eigenstrain's is the solver's error."""


class Response(NamedTuple):
    force: float
    energy: float
    """The elastic energy."""
    driving_energy: float
    """The part of it that a crack could release."""
    reactions: dict[str, float]
    """The reactions, by column of the history."""

    @property
    def opening(self) -> float:
        """The share of the elastic energy that a crack could release."""
        return self.driving_energy / self.energy if self.energy else 0.0

    def reading(self, column: str) -> float:
        known = {"force": self.force, "elastic_energy": self.energy} | self.reactions
        return known.get(column, 0.0)


def _intact_state(body: Body, state: State) -> State:
    """The initial fields under the loads of a state. What sub-problems solve for is a load too."""
    initial = body.initial_state()
    history = state.history | {name: initial.history[name] for name in body.potential.updates}
    return replace(
        initial, load=state.load, factors=state.factors, time=state.time, history=history
    )


def intact_response(stepper: Stepper, state: State, level: LoadLevel | None = None) -> Response:
    """The intact part's response at the `level`, by default at the loads of the `state`."""
    body = stepper.body
    step = LoadStep(body, _intact_state(body, state), level)
    if step.applied_stress == float("inf"):
        return Response(0.0, 0.0, 0.0, {})
    solution, thickness = elastic_solution(stepper, step), body.problem.model.thickness
    force = curve_point(solution)["force"]
    stored = step.energy_parts(solution.point)["elastic_energy"]
    volumes, released = body.cell_volumes * body.circumferences, 0.0
    owned = slice(body.nodes.owned_cells)
    reactions = solution.reaction_columns
    if load_cell(body).reads_nothing:
        stress = _STRESS_FREE * step.applied_stress
        least = stress * thickness * total(body.comm, volumes[owned]) / body.nodes.extent
        force = force if abs(force) > least else 0.0
        reactions = {name: value for name, value in reactions.items() if abs(value) > least}
        if stored < stress**2 * total(body.comm, (volumes / body.constants.young_modulus)[owned]):
            stored = 0.0
    if stored > 0:
        inputs = step.inputs(solution.point)
        driving = body.assembler.evaluate(degraded_energy, inputs)[..., 0].mean(axis=1)
        released = total(body.comm, (driving * volumes)[owned])
    return Response(force, thickness * stored, thickness * released, reactions)


def degraded_energy(potential: Potential) -> Expr:
    return potential.point.degradation * potential.point.driving_energy


def elastic_solution(
    stepper: Stepper, step: LoadStep, tolerance: float = ELASTIC_TOLERANCE
) -> Solution:
    """The elastic solution. It is no step of the run, so it is neither refined nor logged."""
    try:
        return Solution(step, stepper.elastic_point(step, tolerance))
    except NotConverged as failure:
        raise ConvergenceError(f"the elastic solution was not found: {failure}") from None
