"""What the solver's own steps must allow for at finite strain."""

from math import inf

import numpy as np

from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.variables import Point
from ..physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from ..runtime.parallel import largest, total
from .readings import STRESS, Readings

_MOST_FLOW = 0.1
"""The most plastic strain in one step. Within a step the metal has the secant shear modulus
σ / 3Δκ. Once that falls to about σ, shear bands form that short steps do not show."""

_LEAST_SWING = 0.03
"""The share of its size by which a body may always move in a step."""

_STILL_RISING = 0.75
"""The share of the force's slope that a step keeps if the curve bends, but not over."""

_NO_ENERGY = 1e-10
"""The share of a stretched bar's energy that the solver's tolerance may leave. A beam a thousand
times as long as it is thick stores 1e-6."""


def flow_share(step: LoadStep, fields: Point) -> float:
    """A step's plastic strain, as a share of the most. It counts by what damage leaves of g."""
    body = step.body
    if not (body.problem.model.is_finite and body.problem.ductile):
        return 0.0
    owned = slice(body.nodes.owned)
    growth = fields[PLASTIC_STRAIN][owned] - step.start.fields[PLASTIC_STRAIN][owned]
    return largest(body.comm, growth * (1 - fields[DAMAGE][owned]) ** 2) / _MOST_FLOW


def swing_share(step: LoadStep, fields: Point) -> float:
    """How far an iterate has moved, as a share of what the supports and the last step suggest.
    Newton's method follows a part that swings out only slowly."""
    body, start = step.body, step.start
    if not body.problem.model.is_finite:
        return 0.0
    owned, change = slice(body.nodes.owned), step.load - start.load
    free = ~body.dirichlet.bounded & ~body.dirichlet.ties.tied_nodes[owned, None]
    moved = np.abs(fields[DISPLACEMENT][owned] - start.fields[DISPLACEMENT][owned])[free]
    driven = np.abs(body.dirichlet.at(step.level) - body.dirichlet.at(start.level))
    ratio = change / start.load_increments[0] if start.load_increments[0] else 1.0
    last = abs(ratio) * largest(body.comm, np.abs(start.increments[DISPLACEMENT][:, 0]))
    expected = max(_LEAST_SWING * body.nodes.extent, largest(body.comm, driven), last)
    return largest(body.comm, moved) / expected


def still_rises(before: Readings, after: Readings) -> bool:
    """Whether the slope of the force has kept so much that no peak can lie within the step."""
    slope = before.get("force", 0.0)
    return STRESS not in after and after["force"] * slope > _STILL_RISING * slope**2


def taken_by_cracks(solution: Solution) -> float:
    """The fracture energy of a step, as a share of the stored energy."""
    before, after = map(solution.step.energy_parts, (solution.step.start.fields, solution.point))
    return (after["fracture_energy"] - before["fracture_energy"]) / (after["elastic_energy"] or inf)


def only_moves(solution: Solution, stored: float) -> bool:
    """Whether the part is free of stress, so that its readings are the solver's error."""
    step, scales = solution.step, solution.step.body.scales
    stress = np.minimum(scales.strength, step.applied_stress)
    typical = total(step.body.comm, stress**2 / scales.young_modulus * scales.volume)
    before = step.energy_parts(step.start.fields)["elastic_energy"] if step.start.time else 0.0
    return max(stored, before) < _NO_ENERGY * typical and not step.body.has_forces
