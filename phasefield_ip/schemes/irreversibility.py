"""Three treatments of the irreversibility of damage in a staggered scheme.

They are those of Section 2.4 of the paper: exact bounds, Eq. (14); the history field of Miehe et
al. (2010), Eq. (10); and the augmented Lagrangian of Wheeler et al. (2014), Eqs. (11) and (12).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from ..body.body import Body
from ..body.load_step import LoadStep
from ..fem.assembler import Inputs
from ..fem.objective import Objective
from ..fem.symbols import previous
from ..fem.variables import HistoryVariable, Point
from ..optimize.problem import BoundedProblem, NotConverged
from ..physics.fields import DAMAGE
from ..physics.laws.damage import default_penalty
from ..physics.laws.elasticity import positive_part
from ..physics.potential import Potential
from ..problem.solver import Solver
from ..runtime.parallel import largest

_HISTORY_FIELD, _MULTIPLIER, _PENALTY = "history_field", "multiplier", "penalty"
_CIRCUMFERENCE = "circumference"

_MOST_MULTIPLIER_UPDATES = 500
"""The most updates of the multiplier. It is generous because they converge linearly, and slowly if
the penalty γ is small."""

_INNER_TOLERANCE = 0.1
"""The share of the tolerance to which α is solved between updates. If it were only as accurate as
the stopping test, the multiplier Ξ could cycle without converging."""


type Minimize = Callable[[Point, float], tuple[Point, int]]
"""Solves once for α, to a share of the tolerance. Returns the new point and its iterations."""


class ExactBounds:
    """α_n ≤ α ≤ 1, as the problem states it."""

    history_variables: tuple[HistoryVariable, ...] = ()

    def __init__(self, body: Body, settings: Solver) -> None:
        self.body, self.settings = body, settings

    def objective(self, step: LoadStep, point: Point) -> Objective:
        return step.objective(point, [DAMAGE])

    def relax(self, problem: BoundedProblem) -> BoundedProblem:
        """The bounds that this treatment leaves to the minimiser."""
        return problem

    def solve(self, step: LoadStep, point: Point, minimize: Minimize) -> Point:
        return minimize(point, 1)[0]

    def bounded_by(self, problem: BoundedProblem, lower: float, upper: float) -> BoundedProblem:
        """Replace the bounds of α, except at the nodes where the damage is prescribed."""
        fixed = self.body.fixed_damage
        return replace(
            problem,
            lower=np.where(fixed, problem.lower, lower),
            upper=np.where(fixed, problem.upper, upper),
        )


def _driven_by_history(potential: Potential) -> ufl.Form:
    return potential.with_driving_energy(potential.symbols[_HISTORY_FIELD])


class HistoryField(ExactBounds):
    """Drives damage by 𝓗 = max over time of ψ₊ + ψ_p, stored at the quadrature points.

    AT1's equation alone makes α negative where 2𝓗 < w₀. So it is solved between 0 and 1, or, with
    `clip_damage`, without bounds and then clipped.
    """

    history_variables = (HistoryVariable(_HISTORY_FIELD, stored=False),)

    def objective(self, step: LoadStep, point: Point) -> Objective:
        return step.objective(point, [DAMAGE], _driven_by_history)

    def relax(self, problem: BoundedProblem) -> BoundedProblem:
        model = self.body.problem.model
        stays_in_unit_interval = model.damage == "AT2" and not (
            model.degradation or model.dissipation
        )
        if stays_in_unit_interval or self.settings.clip_damage:
            return self.bounded_by(problem, -np.inf, np.inf)
        return self.bounded_by(problem, 0.0, 1.0)

    def solve(self, step: LoadStep, point: Point, minimize: Minimize) -> Point:
        driving = self.body.assembler.evaluate(Potential.driving_energy, step.inputs(point))
        history = np.maximum(step.start.history[_HISTORY_FIELD], driving)
        point, _ = minimize(point | {_HISTORY_FIELD: history}, 1)
        return point | {DAMAGE: point[DAMAGE].clip(0, 1)} if self.settings.clip_damage else point


def _augmented(potential: Potential) -> ufl.Form:
    symbols = potential.symbols
    alpha, multiplier, gamma = symbols[DAMAGE], symbols[_MULTIPLIER], symbols.constant(_PENALTY)
    healing = positive_part(-multiplier - gamma * (alpha - symbols[previous(DAMAGE)]))
    excess = positive_part(multiplier + gamma * (alpha - 1))
    density = (healing**2 + excess**2) / (2 * gamma)
    circumference = symbols.coefficient(_CIRCUMFERENCE, "cells")
    return potential.total() + circumference * density * symbols.at_vertices


class AugmentedLagrangian(ExactBounds):
    """Adds (⟨Ξ + γ(α − α_n)⟩₋² + ⟨Ξ + γ(α − 1)⟩₊²) / 2γ, times the volume of each node.

    In axisymmetry, that volume is a share of its cells' rings, so it does not vanish on the axis.
    """

    history_variables = (HistoryVariable(_MULTIPLIER, "nodes", stored=False),)

    def __init__(self, body: Body, settings: Solver) -> None:
        super().__init__(body, settings)
        w0 = largest(body.comm, body.constants.w0[body.breakable])
        self._penalty = settings.penalty or default_penalty(body.problem.model, w0) or 1.0

    def objective(self, step: LoadStep, point: Point) -> Objective:
        parameters: Inputs = {_PENALTY: self._penalty, _CIRCUMFERENCE: self.body.circumferences}
        return step.objective(point, [DAMAGE], _augmented, parameters=parameters)

    def relax(self, problem: BoundedProblem) -> BoundedProblem:
        return self.bounded_by(problem, -np.inf, np.inf)

    def solve(self, step: LoadStep, point: Point, minimize: Minimize) -> Point:
        """Update Ξ until α still solves its equation after the update."""
        gamma, last = self._penalty, step.start.fields[DAMAGE]
        point, _ = minimize({_MULTIPLIER: step.start.history[_MULTIPLIER]} | point, 1)
        for _ in range(_MOST_MULTIPLIER_UPDATES):
            alpha, multiplier = point[DAMAGE], point[_MULTIPLIER]
            healing = np.minimum(multiplier + gamma * (alpha - last), 0)
            excess = np.maximum(multiplier + gamma * (alpha - 1), 0)
            point, iterations = minimize(point | {_MULTIPLIER: healing + excess}, 1)
            if not iterations:
                return point
            point, _ = minimize(point, _INNER_TOLERANCE)
        raise NotConverged("the augmented Lagrangian's multiplier did not settle; raise penalty")


def treatment_of(settings: Solver) -> type[ExactBounds]:
    inexact = {"history-field": HistoryField, "augmented-lagrangian": AugmentedLagrangian}
    return inexact.get(settings.irreversibility, ExactBounds)


def history_field_fails(body: Body, settings: Solver) -> str | None:
    """A warning if 𝓗 would let damage heal, or grow under unloading. Exact bounds replace it."""
    if settings.irreversibility != "history-field":
        return None
    problem, potential = body.problem, body.potential
    undriven = replace(potential.point, driving_weight=0, elastic_energy=())
    others = potential.integrands(undriven, [t for t in potential.terms if t.name != "fracture"])
    held = (extract_coefficients(ufl.as_ufl(density)) for density, _ in others)
    if any(potential.symbols[DAMAGE] in each for each in held):
        cause = "another term of the energy also acts on the damage"
    elif problem.named_variables or (problem.terms and potential.weakens):
        cause = "the resistance to damage may recover"
    else:
        return None
    return f"exact bounds replace the history field, which is not irreversible here: {cause}"
