"""What the history records of a solution."""

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.state import State
from ..physics.fields import DISPLACEMENT, FIELDS
from ..results.history import Row
from ..runtime.parallel import largest
from ..schemes.base import bounded


def measure(solution: Solution) -> tuple[Row, Row]:
    """The solution's columns, and its point of the force-displacement curve."""
    step, point, body = solution.step, solution.point, solution.step.body
    thickness, objective = body.problem.model.thickness, solution.objective
    residuals = bounded(step, objective).kkt_residuals(objective.start, solution.gradient)
    columns = {
        **solution.reaction_columns,
        **{name: thickness * value for name, value in step.energy_parts(point).items()},
        "external_work": solution.work,
        **{
            f"max_{field.name}": largest(body.comm, point.get(field.name, 0))
            for field in FIELDS
            if field.irreversible
        },
        "kkt_residual": largest(body.comm, residuals),
    }
    return columns, curve_point(solution)


def curve_point(solution: Solution) -> Row:
    step, point, body = solution.step, solution.point, solution.step.body
    if body.load_cell.reads_fluid:
        volume = body.problem.model.thickness * step.crack_volume(point)
        return {"force": step.crack_pressure, "displacement": volume}
    displacement = point[DISPLACEMENT][: body.nodes.owned]
    reactions = solution.residual if body.load_cell.reads_nothing else solution.reactions
    force, travel = body.load_cell.read(step.level, reactions, displacement)
    return {"force": force, "displacement": travel}


def read_gauges(solution: Solution) -> Row:
    """The size of the crack, and the columns of the problem's gauges."""
    return solution.step.body.gauges.read(solution.step, solution.point)


def measure_state(body: Body, state: State) -> Row:
    solution = Solution(LoadStep(body, state), state.fields)
    columns, curve = measure(solution)
    return curve | columns | read_gauges(solution)
