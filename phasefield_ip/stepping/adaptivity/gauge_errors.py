"""The errors of the gauges, which may lie in a part that holds little of the body's energy.

By Betti's theorem, a gauge of the displacement reads ∫ σ : ε(z), with z the displacement under a
unit force at the gauge. Its error is then ∫ δσ : δε(z), where δ is the distance from the recovered
field (Becker and Rannacher, 2001). Both are taken with the norms of their factors, so a reading
that is 0 by symmetry needs no finer cells than any other.

A gauge of G has about the relative error of the energy in its region and round it.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import ufl

from ...body.body import Body
from ...body.load_step import LoadStep
from ...fem.edge_modes import EDGE_MODES
from ...fem.objective import Objective
from ...fem.probes import Probe
from ...fem.variables import Point
from ...measures.gauges import gauges
from ...measures.release_rate import ReleaseRate
from ...measures.tip_region import TipRegion
from ...optimize.linear.system import LinearWork, NewtonMatrix
from ...physics.fields import DAMAGE, DISPLACEMENT
from ...physics.potential import Potential
from ...problem.constants import Expr
from ...problem.solver import Solver
from ...runtime.parallel import Floats, Mask, anywhere, largest, smallest, total
from ...schemes.base import bounded, equilibrium_only
from ...schemes.linear_solvers import LinearSolvers
from .recovery import Recovery, as_vector, mean_squares, owned_volumes

_LEAST_SHARE = 1e-3
"""The least reading, as a share of the largest displacement, and the least energy density round a
tip, as a share of the mean. A gauge in a part that bears no load is judged by these."""

_SLIGHT = 1e-7
"""The share of the body's size by which z is added to the present displacement, to find ε(z)."""


class GaugeErrors:
    """Each estimate is the relative error that each local cell causes in one reading."""

    def __init__(self, body: Body, recovery: Recovery) -> None:
        self._body, self._recovery = body, recovery
        self._volumes = owned_volumes(body) * body.circumferences
        self._influences: list[tuple[Floats, Floats]] | None = None

    @cached_property
    def _gauges(self) -> list[ReleaseRate | list[Probe]]:
        return list(gauges(self._body).bound.values()) if self._body.problem.gauges else []

    def of_release_rates(self, point: Point, errors: Floats, energies: Floats) -> Iterator[Floats]:
        """From the cells' relative `errors` of the force, and the energies that they store."""
        comm = self._body.comm
        for gauge in self._gauges:
            if isinstance(gauge, ReleaseRate) and gauge.region.holds_tip(point[DAMAGE][:, 0]):
                inside, nearness = self._surroundings(gauge.region)
                share = total(comm, energies[inside]) / (total(comm, energies) or 1)
                room = total(comm, self._volumes[inside]) / total(comm, self._volumes)
                yield errors * np.maximum(nearness / max(share, _LEAST_SHARE * room), 1)

    def _surroundings(self, region: TipRegion) -> tuple[Mask, Floats]:
        """The cells in a region, and (R / (R + d))² for each cell, with R the region's least width
        and d the distance from it. A crack disturbs the stress about that much."""
        nodes, comm = self._body.nodes, self._body.comm
        corners = region.inside[nodes.of_cells]
        inside = corners.all(axis=1) if anywhere(comm, corners.all(axis=1)) else corners.any(axis=1)
        points = nodes.points[nodes.of_cells[inside].ravel()]
        low, high = np.transpose([(smallest(comm, x), largest(comm, x, -np.inf)) for x in points.T])
        distances = np.linalg.norm(nodes.points - nodes.points.clip(low, high), axis=1)
        return inside, (1 + distances[nodes.of_cells].min(axis=1) / (high - low).min()) ** -2

    def of_displacements(
        self, step: LoadStep, point: Point, stress: Floats, gaps: Floats, loading: float
    ) -> Iterator[Floats]:
        """From σ and δσ. `loading` is the stress as a share of what the body has borne."""
        comm, probes = self._body.comm, [g for g in self._gauges if isinstance(g, list)]
        if not probes:
            return
        if self._influences is None:
            self._influences = list(self._of_unit_forces(step, point, probes))
        least = _LEAST_SHARE * largest(comm, np.abs(point[DISPLACEMENT]))
        stress, gaps = _norms(stress), _norms(gaps)
        for strain, strain_gaps in self._influences:
            reading = max(total(comm, self._volumes * (stress * strain).sum(axis=1)), least)
            yield self._volumes * (gaps * strain_gaps).sum(axis=1) * loading / (reading or np.inf)

    def _of_unit_forces(
        self, step: LoadStep, point: Point, probes: list[list[Probe]]
    ) -> Iterator[tuple[Floats, Floats]]:
        """The `_norms` of ε(z) and δε(z), for each component of each gauge. They are found once
        on each mesh, with the stiffness at this point."""
        body, objective = self._body, step.objective(point, list(self._body.owners))
        problem = equilibrium_only(step, bounded(step, objective))
        free, hessian = problem.lower < problem.upper, objective.hessian(objective.start)
        solvers = LinearSolvers(body, Solver(), LinearWork(), LinearWork())
        solver = solvers.of(objective)
        try:
            loads = [free * each for ends in probes for each in self._forces(objective, ends)]
            system = NewtonMatrix(
                hessian, free, np.zeros(len(free)), right_side=np.sum(loads, axis=0)
            )
            # A body that has lost its stiffness has no such displacements.
            for load in loads if solver.factorize(system) == 0 else ():
                motion = solver.solve(load)
                size = largest(body.comm, np.abs(motion[objective.rows_of(DISPLACEMENT)]))
                share = _SLIGHT * body.nodes.extent / (size or 1.0)
                ends = (objective.point_at(objective.start + each * motion) for each in (share, 0))
                ahead, here = (
                    body.assembler.evaluate(_strain, {**objective.inputs, **at}) for at in ends
                )
                strain = (ahead - here) / share
                yield _norms(strain), _norms(self._recovery.recovered(strain) - strain)
        finally:
            solvers.close()

    def _forces(self, objective: Objective, ends: list[Probe]) -> Iterator[Floats]:
        """The unit force along each axis, as a vector of the objective."""
        nodes, edges = self._body.nodes, self._body.nodes.edges
        at_nodes, on_edges = np.zeros(nodes.size), np.zeros(edges.size)
        for probe, sign in zip(ends, (1, -1), strict=False):
            np.add.at(at_nodes, probe.nodes, sign * probe.weights)
            np.add.at(on_edges, probe.edges, sign * probe.mode_weights)
        weights = {DISPLACEMENT: nodes.summed(at_nodes)[: nodes.owned]}
        weights |= {EDGE_MODES: edges.summed(on_edges)} if edges.exist else {}
        for axis in np.eye(nodes.mesh.dim):
            forces = {name: np.outer(values, axis) for name, values in weights.items()}
            yield Objective(objective.derivatives, objective.point, objective.inputs, forces).forces


def _strain(potential: Potential) -> Expr:
    symbols = potential.symbols
    strain = potential.kinematics.geometric_strain(symbols[DISPLACEMENT])
    return ufl.as_vector(as_vector(strain, symbols.dim))


def _norms(tensors: Floats) -> Floats:
    """The root mean square in each cell of the spherical part, and that of the deviator."""
    spherical = 3 * mean_squares(tensors[..., :3].mean(axis=2, keepdims=True))[:, 0]
    deviator = (mean_squares(tensors).sum(axis=1) - spherical).clip(min=0)
    return np.sqrt(np.column_stack([spherical, deviator]))
