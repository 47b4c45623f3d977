"""At finite strain, a pressure p acts on the deformed surface: its force is −p cof(F) N dA.

That has a potential only if the surface's edge is held. So the energy is p times the volume that
the surface sweeps on a straight way from an estimate û to u, and the step is solved again until
û = u. Where there is a potential, the first solution is exact already.

`ExternalForces` has the pressure on the undeformed surface, so this term is the difference.
"""

from typing import Any

import numpy as np
import ufl

from ..fem.assembler import Inputs
from ..fem.edge_modes import EDGE_MODES
from ..fem.places import name_of, outer_facets_at
from ..fem.sampling import sampled
from ..fem.variables import Point
from ..problem.boundaries import Pressure
from ..problem.constants import Expr
from ..problem.problem import Problem
from ..runtime.parallel import largest
from .fields import DISPLACEMENT
from .increment import Increment
from .material_point import MaterialPoint
from .potential import Potential
from .term import Integrands, Term

FOLLOWER_PRESSURE = "follower_pressure"
_ESTIMATE, _MODES, _THINNING = "estimated_displacement", "estimated_modes", "estimated_thinning"

_SETTLED = 1e-6
"""The share of the largest displacement within which the estimate is the solution."""


class FollowerPressure(Term):
    on_facets = proportional = True
    energy_column = None

    @classmethod
    def applies_to(cls, problem: Problem) -> bool:
        return problem.model.is_finite and any(isinstance(b, Pressure) for b in problem.boundaries)

    @property
    def _entries(self) -> dict[str, Pressure]:
        pairs = enumerate(self.problem.boundaries)
        return {self.symbol_name(str(i)): each for i, each in pairs if isinstance(each, Pressure)}

    def integrands(self, at: MaterialPoint) -> Integrands:
        symbols, dim = at.symbols, at.symbols.dim
        estimate = symbols.coefficient(_ESTIMATE, "nodes", dim)
        if at.kinematics.enriched != 0:
            estimate += symbols.coefficient(_MODES, "edges", dim)

        def area(share: float) -> Expr:
            between = estimate + share * (at.displacement - estimate)
            turned = ufl.cofac(ufl.Identity(dim) + ufl.grad(between)) * at.normal
            return turned * (1 + at.kinematics.hoop_gradient(between))

        # The area is of degree 2 on the way, so Simpson's rule is exact.
        mean = (area(0.0) + 4 * area(0.5) + area(1.0)) / 6
        mean *= 1 + symbols.coefficient(_THINNING, "cells")
        swept = ufl.dot(at.displacement - estimate, mean - at.normal)
        return [
            (symbols.coefficient(name, "nodes") * swept, _Surface(at, name))
            for name in self._entries
        ]

    def prepare(self) -> None:
        nodes, self._nodes = self.part.nodes, {}
        for name, entry in self._entries.items():
            self.part.assembler.add_surface(name, facets := outer_facets_at(nodes, entry.on))
            self._nodes[name] = nodes.marked(nodes.of_entities(nodes.mesh.dim - 1)[facets])

    def inputs(self, increment: Increment) -> Inputs:
        nodes, estimate = self.part.nodes, increment.estimate
        inputs = {_ESTIMATE: estimate[DISPLACEMENT], _MODES: estimate.get(EDGE_MODES, 0.0)}
        for name, entry in self._entries.items():
            here, what = self._nodes[name], f"the pressure on {name_of(nodes, entry)!r}"
            factor = increment.level.factor_of(entry.amplitude, self.problem.amplitudes)
            inputs[name] = pressures = np.zeros(nodes.size)
            values = sampled(nodes, entry.pressure, nodes.points[here], factor, what)
            pressures[here] = increment.scale * values
        return inputs | {_THINNING: 0.0}

    def lagged_inputs(self, estimated: Inputs) -> Inputs:
        """The values that need all inputs at the estimate."""
        if self.problem.model.plane not in ("stress", "generalised"):
            return {}
        return {_THINNING: self.part.assembler.evaluate(_thinning, estimated, location="cells")}

    def has_settled(self, increment: Increment, point: Point) -> bool:
        comm, moved = self.part.comm, point[DISPLACEMENT]
        change = np.abs(moved - increment.estimate[DISPLACEMENT])[
            np.any([*self._nodes.values()], 0)
        ]
        return largest(comm, change) <= _SETTLED * largest(comm, np.abs(moved))


class _Surface:
    """The rule over one entry's facets."""

    def __init__(self, at: MaterialPoint, name: str) -> None:
        self._measure: Any = at.symbols.ds(name, degree=3)

    def __call__(self, density: Expr) -> ufl.Form:
        return density * self._measure


def _thinning(potential: Potential) -> Expr:
    """The change of a sheet's thickness, which counts only where it is not broken."""
    at = potential.point
    across = at.strain[2, 2] + sum(each[2, 2] for each in potential.eigenstrains(at))
    return at.degradation * (ufl.exp(ufl.min_value(across, 1)) - 1)
