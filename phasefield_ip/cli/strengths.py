"""What `check` says about the strengths of the materials."""

import math

from ..physics.laws.strengths import strengths
from ..problem.constants import constants_of
from ..problem.problem import Problem


def strength_lines(problem: Problem) -> dict[str, str]:
    """One line for each material that can break."""
    model, lines = problem.model, {}
    for index, material in enumerate(problem.materials):
        if not material.breakable:
            continue
        if material.varying:
            lines[f"strength {index}"] = f"varies with {' and '.join(material.varying)}"
            continue
        constants = constants_of(material, model, as_given=problem.accuracy.as_given)
        values = ", ".join(
            f"{name} {value:.4g}" if math.isfinite(value) else f"{name} unlimited"
            for name, value in strengths(model, constants).items()
        )
        meaning = "peak stress" if model.damage == "AT2" else "damage starts"
        if constants.ductile:
            meaning += f", if it did not yield at {constants.yield_stress:.4g}"
        lines[f"strength {index}"] = f"{values} ({meaning})"
    return lines
