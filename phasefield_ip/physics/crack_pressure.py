"""The pressure p of a fluid that fills the cracks, with the energy −p V."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..fem.places import outer_facets_at
from ..fem.sampling import sampled
from ..problem.amplitudes import LoadLevel, checked_amplitude, checked_load
from ..problem.boundaries import Pressure
from ..problem.constants import Expr
from ..problem.problem import Problem
from ..problem.terms import StatedLoad, register
from ..user_input.formulas import names_load, names_position
from .increment import Increment
from .material_point import MaterialPoint
from .term import GeneralisedLoad

_FREE_SURFACE = "free_surface"

_MOUTH_POWER = 8
"""The m in the flux (1 − g)ᵐ u through a crack's mouth. An open mouth leaves a resultant of p times
its width, so it is narrowed to the core of the band, where g is below 0.1. The rest is stiff enough
to hold the fluid."""


@register
class CrackPressure(GeneralisedLoad):
    """A crack's `pressure`, times the load or its `amplitude`, acts wherever there is damage."""

    crack_keys = ("pressure", "amplitude")
    conjugate_column = "crack_volume"
    description = "force: the crack's pressure; displacement: its volume"
    overload_hint = " A surface that the crack opens on must have its pressure, or none."
    convex = homogeneous = True

    @classmethod
    def applies_to(cls, problem: Problem) -> bool:
        return any(crack.pressure is not None for crack in problem.cracks)

    @classmethod
    def checked_crack(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if "amplitude" in keys:
            if "pressure" not in keys:
                raise InputError("a crack's amplitude needs a pressure")
            keys = keys | {"amplitude": checked_amplitude(keys["amplitude"])}
        if "pressure" not in keys:
            return keys
        pressure = checked_load("pressure", keys["pressure"], keys.get("amplitude"))
        if names_position(pressure):
            raise InputError("a crack's pressure is uniform: a number, or a formula of load alone")
        return keys | {"pressure": pressure}

    @classmethod
    def check_problem(cls, problem: Problem) -> None:
        if len({(crack.pressure, crack.amplitude) for crack in problem.cracks}) > 1:
            raise InputError(
                "all cracks must have the same pressure and amplitude, since the fluid acts "
                "wherever there is damage"
            )

    @classmethod
    def examples(cls, active: bool) -> dict[str, dict[str, Any]]:
        return {"crack pressure": {"crack": {"pressure": 30.0 * active}}}

    def stated_loads(self, problem: Problem) -> Iterator[StatedLoad]:
        yield StatedLoad(problem.cracks[0].pressure, None, problem.cracks[0].amplitude)

    def conjugate(self, at: MaterialPoint) -> Expr:
        """(1 − g(α)) div u, the dilatation of the broken material (after Mikelić, Wheeler and Wick,
        2015). Its integral across a crack is the jump of the normal displacement. At finite strain,
        J − 1 takes the place of each divergence.

        With φ = 1 on the free surface, div (φ (1 − g)ᵐ u) takes away the flux through the crack's
        mouth. The fluid would otherwise push the broken material out there.
        """
        broken, gained = 1 - at.degradation, at.kinematics.volume_change
        outflow = at.symbols.coefficient(_FREE_SURFACE, "nodes") * broken**_MOUTH_POWER
        return broken * gained(at.displacement) - gained(outflow * at.displacement)

    @property
    def amplitude(self) -> Any:
        return self.problem.cracks[0].amplitude

    def magnitude(self, level: LoadLevel) -> float:
        nodes, factor = self.part.nodes, level.factor_of(self.amplitude, self.problem.amplitudes)
        pressure = self.problem.cracks[0].pressure
        return float(sampled(nodes, pressure, nodes.box[:1], factor, "the crack's pressure")[0])

    def typical_stress(self, increment: Increment) -> float:
        return max(abs(self.magnitude(level)) for level in increment.largest_levels)

    def prepare(self) -> None:
        """Mark the free surface: φ = 1 on the outer facets with no pressure and no support."""
        self.proportional = not names_load(self.problem.cracks[0].pressure)
        nodes, dirichlet = self.part.nodes, self.part.dirichlet
        facets = nodes.outer_facets
        for entry in self.problem.boundaries:
            if isinstance(entry, Pressure):
                facets = np.setdiff1d(facets, outer_facets_at(nodes, entry.on))
        corners = nodes.of_entities(nodes.mesh.dim - 1)[facets]
        supports = np.column_stack([dirichlet.constrained, dirichlet.rollers.masks.T])
        is_held = nodes.with_ghosts(supports.astype(float))[corners].all(axis=1).any(axis=1)
        self.fixed_inputs[_FREE_SURFACE] = nodes.marked(corners[~is_held]).astype(float)
