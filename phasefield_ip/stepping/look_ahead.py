"""Refining a ductile part for its plastic mechanism before the first step.

Plastic strain that has formed in coarse cells does not fit finer ones. So refining in the middle of
the flow makes the force dip by several times its error, until the part has flowed on. One step to
the furthest load, with no new damage, shows beforehand where the cells must be fine.
"""

from collections.abc import Sequence
from contextlib import suppress

from ..body.load_step import LoadStep
from ..fem.variables import Point
from ..optimize.problem import NotConverged
from ..physics.fields import DAMAGE, PLASTIC_STRAIN
from ..problem.amplitudes import LoadLevel
from ..schemes.base import coupled, problem_with_fixed
from .discretization import OutOfMemory
from .stepper import Stepper

_TOLERANCE, _MOST_ITERATIONS = 1e-3, 100
"""Those of the step. Only the pattern of its error matters."""


def refine_for_flow(stepper: Stepper, levels: Sequence[LoadLevel]) -> None:
    """It gives up if the step fails, as beyond a limit load, and leaves the rest to the run."""
    discretization, problem = stepper.discretization, stepper.body.problem
    if problem.accuracy.as_given or not problem.ductile:
        return
    furthest = max(reversed(levels), key=lambda level: abs(level.load))
    step = LoadStep(stepper.body, stepper.state, furthest)
    with suppress(NotConverged, OutOfMemory):
        point = _without_damage(stepper, step, step.start.fields)
        while moved := discretization.refine_for_forces(step, point):
            step, point = moved[0], _without_damage(stepper, *moved)


def _without_damage(stepper: Stepper, step: LoadStep, guess: Point) -> Point:
    with stepper.on_this_mesh() as scheme:
        whole = step.objective(guess)
        problem = problem_with_fixed(coupled(step, whole), whole.rows_of(DAMAGE))
        return scheme.minimize(
            step, problem, PLASTIC_STRAIN, tolerance=_TOLERANCE, max_iterations=_MOST_ITERATIONS
        )[0]
