"""Volumetric locking: cells that cannot deform at constant volume, in a run with `as_given`.

Plastic flow and nearly incompressible elasticity ask for that. Cells that cannot comply carry a
mean stress that swings from one quadrature point to the next, and the part comes out too strong.
"""

import numpy as np
import ufl

from ..body.body import Body
from ..body.load_step import LoadStep
from ..fem.state import State
from ..physics.fields import DAMAGE, PLASTIC_STRAIN
from ..physics.potential import Potential
from ..problem import hardening
from ..problem.constants import Expr
from ..runtime.parallel import Floats, Mask, anywhere, total
from ..runtime.short_rows import row_maxima

_MOST_OSCILLATION = 0.5
"""The oscillation of the mean stress, relative to the stress, above which cells count as locked.
A notched strip whose peak force is right to 2% reaches 0.3; cells that lock pass 0.5."""

_MOST_DAMAGE = 0.3
"""The damage above which cells are left out, because an opening crack really does change the
volume. At this damage, the quadratic degradation has halved the stiffness."""

_INCOMPRESSIBLE = 9.0
"""K / G at a Poisson's ratio of about 0.45. Below it, elastic locking is slight."""


def _strain_invariants(potential: Potential) -> Expr:
    strain = potential.point.strain
    deviator = ufl.dev(strain)
    return ufl.as_vector([ufl.tr(strain), ufl.inner(deviator, deviator)])


class Locking:
    topic = "the cells lock"

    def __init__(self, body: Body) -> None:
        self._body, model, constants = body, body.problem.model, body.constants
        reduced = (
            model.volumetric_integration == "reduced" and not body.potential.symbols.is_simplex
        )
        self._can_lock = model.plane != "stress" and not reduced
        ductile = constants.ductile > 0
        self._flowing = ductile & (not body.potential.kinematics.averages)
        stiff_bulk = constants.bulk_modulus > _INCOMPRESSIBLE * constants.shear_modulus
        self._incompressible = stiff_bulk & ~ductile
        self._peak: float | None = None

    def after_step(self, state: State) -> str | None:
        body, cells = self._body, self._body.nodes.of_cells
        if not self._can_lock or self._past_peak(state):
            return None
        intact = row_maxima(state.fields[DAMAGE][cells, 0]) < _MOST_DAMAGE
        if body.problem.ductile and self._locks_in_flow(state, intact & self._flowing):
            return self._warning("in plastic flow")
        if self._locks_elastically(state, intact & self._incompressible):
            return self._warning("at a Poisson's ratio so near 0.5")
        return None

    def _past_peak(self, state: State) -> bool:
        """Whether the force has fallen, or the run was resumed and its peak is unknown.

        Locking shows as hardening. After the peak, strain localisation also makes the mean stress
        oscillate, so the check no longer applies.
        """
        force, resumed = abs(state.conjugate_force), self._peak is None and state.load_increments[1]
        self._peak = max(self._peak or 0.0, force)
        return bool(resumed or force < self._peak)

    def _locks_in_flow(self, state: State, cells: Mask) -> bool:
        """Compare the oscillation with the flow stress, both weighted by the plastic strain."""
        body, constants = self._body, self._body.constants
        kappa = body.at_corners(state.fields[PLASTIC_STRAIN]).mean(axis=1) * cells
        if not anywhere(body.comm, kappa):
            return False
        flow_stress = constants.yield_stress + constants.hardening_modulus * kappa
        for index, material in enumerate(body.problem.materials):
            if material.hardening:
                own = hardening.flow_stress(material.hardening, constants.yield_stress, kappa)
                flow_stress = np.where(body.materials == index, own, flow_stress)
        oscillation, _ = self._squared_stresses(state, cells)
        if not self._oscillates(kappa * oscillation, kappa * flow_stress**2):
            return False
        # While yielding is confined to a notch root, the elastic cells round it set the force.
        energies = LoadStep(body, state).energy_parts(state.fields)
        return energies["plastic_energy"] > energies["elastic_energy"]

    def _locks_elastically(self, state: State, cells: Mask) -> bool:
        if not anywhere(self._body.comm, cells):
            return False
        oscillation, stress = self._squared_stresses(state, cells)
        return self._oscillates(cells * oscillation, cells * stress)

    def _oscillates(self, *squares: Floats) -> bool:
        """Whether the mean stress oscillates, given the squared oscillation and stress by cell."""
        body, owned = self._body, self._body.nodes.owned_cells
        oscillation, stress = (total(body.comm, (s * body.cell_volumes)[:owned]) for s in squares)
        return oscillation > _MOST_OSCILLATION**2 * stress

    def _squared_stresses(self, state: State, cells: Mask) -> tuple[Floats, Floats]:
        """The means of (p − p̄)² and of p̄² + 6 G² |dev ε|² in each cell.

        p = K tr ε is the mean stress, and p̄ its average over the neighbours among `cells`.
        """
        body, nodes, constants = self._body, self._body.nodes, self._body.constants
        inputs = LoadStep(body, state).inputs(state.fields)
        values = body.assembler.evaluate(_strain_invariants, inputs)
        mean_stress = constants.bulk_modulus[:, None] * values[..., 0]
        weights = body.cell_volumes * cells
        sums, volumes = nodes.lumped(weights * mean_stress.mean(axis=1)), nodes.lumped(weights)
        smooth = (sums / np.where(volumes > 0, volumes, 1))[nodes.of_cells].mean(axis=1)
        oscillation = ((mean_stress - smooth[:, None]) ** 2).mean(axis=1)
        return oscillation, smooth**2 + 6 * constants.shear_modulus**2 * values[..., 1].mean(axis=1)

    def _warning(self, cause: str) -> str:
        return (
            f"{self.topic} {cause}: the mean stress swings from cell to cell, and the force "
            "comes out too high. The default scheme, without accuracy.as_given, does not lock"
        )
