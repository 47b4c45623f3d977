"""What the history records of a solution."""

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.state import State
from ..optimize.problem import BoundedProblem
from ..physics.fields import DAMAGE, PLASTIC_STRAIN
from ..runtime.parallel import largest
from .band import band_size
from .gauges import gauges
from .load_cell import load_cell


def measure(solution: Solution) -> tuple[dict[str, float], dict[str, float]]:
    """The solution's columns, and its point of the force-displacement curve."""
    step, point, body = solution.step, solution.point, solution.step.body
    thickness, objective = body.problem.model.thickness, solution.objective
    problem = BoundedProblem(objective, *step.limits(objective))
    irreversible = [name for name, field in body.formulation.fields.items() if field.irreversible]
    residuals = problem.kkt_residuals(objective.start, solution.gradient)
    columns = {
        **solution.reaction_columns,
        **{name: thickness * value for name, value in step.energy_parts(point).items()},
        "external_work": solution.work,
        **{name: thickness * value for name, value in step.term_columns(point).items()},
        **{
            f"max_{name}": largest(body.comm, point.get(name, 0))
            for name in (DAMAGE, PLASTIC_STRAIN, *irreversible)
        },
        "kkt_residual": largest(body.comm, residuals),
    }
    if area := body.formulation.notch_area:
        initial = thickness * area * body.toughness_at_notches
        columns["fracture_energy"] = max(columns["fracture_energy"] - initial, 0.0)
    if not body.problem.accuracy.as_given:
        columns["band_size"] = band_size(step, point)
    return columns, curve_point(solution)


def curve_point(solution: Solution) -> dict[str, float]:
    step, point, body = solution.step, solution.point, solution.step.body
    if load := load_cell(body).generalised_load:
        travel = body.problem.model.thickness * step.conjugate(load, point)
        return {"force": step.magnitude(load), "displacement": travel}
    reactions = solution.residual if load_cell(body).reads_nothing else solution.reactions
    reactions = np.vstack([reactions, solution.mode_reactions])
    if load_cell(body).reads_applied_force:
        reactions = solution.follower_forces
    force, travel = load_cell(body).read(step.level, reactions, solution.travels)
    return {"force": force, "displacement": travel}


def read_gauges(solution: Solution) -> dict[str, float]:
    """The size of the crack, and the columns of the problem's gauges."""
    return gauges(solution.step.body).read(solution)


def measure_state(body: Body, state: State) -> dict[str, float]:
    solution = Solution(LoadStep(body, state), state.fields)
    columns, curve = measure(solution)
    return curve | columns | read_gauges(solution)
