"""A problem on one mesh, as its terms see it: materials, supports, forces and initial cracks."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..fem.assembler import Assembler
from ..fem.places import nodes_at
from ..fem.variables import Point
from ..mesh.notch_roots import Roots
from ..problem.amplitudes import LoadLevel
from ..problem.boundaries import Unbreakable, amplitude_of
from ..problem.constants import Constants, normalization
from ..problem.problem import Problem
from ..problem.terms import TIME
from ..runtime.parallel import Floats, Mask, anywhere, largest
from ..supports.bearings import Bearings
from ..supports.dirichlet import DirichletConditions
from ..supports.grips import grips_of
from ..supports.loads import AppliedForces, Load
from ..supports.mode_supports import ModeSupports
from .band_widths import band_widths
from .crack_tips import (
    brittleness,
    expected_normals,
    held_beyond,
    start_of_cracks,
    start_of_notches,
)
from .initial_cracks import cracked_nodes
from .regions import cell_constants, cell_materials
from .scales import Scales
from .walls import walls_of
from .zones import Zones


class Part:
    """A meshed problem. Building it checks the problem against the mesh, or raises `InputError`.

    `initial` has the fields and history variables at the time 0, and the `constants` are those
    that the materials then have.
    """

    def __init__(
        self,
        problem: Problem,
        assembler: Assembler,
        zones: Zones,
        bearings: Bearings,
        notches: Roots,
        initial: Point,
    ) -> None:
        self.problem, self.assembler = problem, assembler
        self.nodes = nodes = assembler.nodes
        self.comm, boundaries = nodes.comm, tuple(problem.boundaries)
        grips = grips_of(nodes, boundaries, problem.model.thickness, bearings.holes)
        self.dirichlet = DirichletConditions(
            nodes, boundaries, problem.amplitudes, grips, bearings, held_beyond(nodes, notches)
        )
        if problem.model.is_finite:
            self.dirichlet.let_grips_turn()
        self.applied = [
            AppliedForces(nodes, [b for b in boundaries if amplitude_of(b) == amplitude], grips)
            for amplitude in (None, *problem.amplitudes)
        ]
        """The forces that follow the load, then those of each amplitude."""
        self.forces = self.applied[0].as_load()
        self._forces_by_amplitude = [forces.at(1.0) for forces in self.applied[1:]]
        self.materials = materials = cell_materials(nodes, problem)
        self.zones = zones.of_cells(nodes, materials)
        self.breakable: Mask = np.array([m.breakable for m in problem.materials])[materials]
        self.guarded = bearings.guarded(nodes.points)
        """The nodes round a point that carries a force, which cannot break."""
        self.mode_supports = ModeSupports(nodes, boundaries, self.dirichlet, self.guarded)
        self.cell_volumes = assembler.cell_volumes()
        """The cells' volumes, or areas in 2D. Times the `circumferences`, they are the body's."""
        constants = cell_constants(nodes, problem, materials, self.variables(initial, 0.0))
        self._find_prescribed_damage(constants, notches)
        self.wall_areas: Floats = np.zeros(len(materials))
        if not problem.accuracy.as_given:
            walls = walls_of(
                assembler, boundaries, self.dirichlet, constants.length_scale, self.cell_volumes
            )
            expected = expected_normals(nodes, problem.cracks, notches, walls.normals)
            self.wall_areas, self.band = walls.areas, band_widths(nodes, expected, walls.mirrored)
            self.wall_normals = walls.normals
        self.constants = self.with_band_shares(constants)
        self.circumferences = nodes.circumference(nodes.cell_centres)
        self.scales: Scales = Scales(nodes, self.constants, self.cell_volumes)

    def with_band_shares(self, constants: Constants) -> Constants:
        if self.problem.accuracy.as_given:
            return constants
        cost_length = normalization(self.problem.model) * constants.length_scale
        return constants._replace(band_share=constants.breakable * self.band.shares(cost_length))

    def forces_at(self, level: LoadLevel) -> Floats:
        """The applied forces at the owned nodes."""
        forces = self.forces.values(level.load)
        for factor, unit in zip(level.factors, self._forces_by_amplitude, strict=False):
            forces = forces + factor * unit
        return forces

    def mode_forces_at(self, level: LoadLevel) -> Floats:
        """The applied forces on the owned edge modes."""
        factors = (level.load, *level.factors)
        return np.asarray(sum(map(Load.values, self._mode_forces, factors)))

    @cached_property
    def _mode_forces(self) -> list[Load]:
        first, *others = self.applied
        loads = [Load(first.on_edges, is_proportional=first.is_proportional)]
        return loads + [Load(each.on_edges, is_proportional=True) for each in others]

    def variables(self, values: Point, time: float) -> Mapping[str, Floats]:
        """The variables that the formulas of constants name, as the mean over each local cell."""
        means = {}
        for name in self.problem.named_variables:
            if name == TIME:
                means[name] = np.full(len(self.materials), time)
            else:
                in_cells = self.at_corners(values[name]) if values[name].ndim == 2 else values[name]
                means[name] = in_cells.mean(axis=1).ravel()
        return means

    def nodes_of_zones(self, count: int) -> Mask:
        """Whether each of a zoned field's `count` components is in use, by local node."""
        if count == 1:
            return np.ones((self.nodes.size, 1), dtype=bool)
        cells = (self.nodes.of_cells[self.zones == index] for index in range(count))
        return np.column_stack([self.nodes.marked(corners) for corners in cells])

    def outside_ductile_zones(self, count: int) -> Mask:
        """Whether each such component is unused by any ductile material, by owned node."""
        nodes, ductile = self.nodes, self.constants.ductile > 0
        zones = (ductile & ((self.zones == index) | (count == 1)) for index in range(count))
        used = np.column_stack([nodes.marked(nodes.of_cells[cells]) for cells in zones])
        return np.asarray(~used[: nodes.owned])

    def at_corners(self, scalar: Floats) -> Floats:
        """A nodal scalar by local cell and corner. Each cell takes its own zone's component."""
        if scalar.shape[1] == 1:
            return scalar[self.nodes.of_cells, 0]
        own = self.zones[:, None]
        return np.where(own >= 0, scalar[self.nodes.of_cells, own], 0)

    @cached_property
    def toughness(self) -> Floats:
        """Gc of each local cell, and 0 where it cannot break."""
        constants = self.constants
        return np.asarray(normalization(self.problem.model) * constants.w0 * constants.length_scale)

    @cached_property
    def toughness_at_notches(self) -> float:
        return largest(
            self.comm, self.toughness[self.notch_damage[self.nodes.of_cells].any(axis=1)]
        )

    def _find_prescribed_damage(self, constants: Constants, notches: Roots) -> None:
        nodes = self.nodes
        cracked = np.zeros(nodes.size, dtype=bool)
        for crack in self.problem.cracks:
            cracked |= cracked_nodes(nodes, crack)
        intact = ~nodes.marked(nodes.of_cells[self.breakable])
        if self.problem.accuracy.as_given:
            intact = nodes.marked(nodes.of_cells[~self.breakable])
        for boundary in self.problem.boundaries:
            if isinstance(boundary, Unbreakable):
                intact |= nodes_at(nodes, boundary.on)
        if anywhere(self.comm, cracked & intact):
            position = nodes.position_of(nodes.points[cracked & intact])
            raise InputError(f"an initial crack touches a region that cannot break, at {position}")
        self.initially_cracked: Mask = cracked
        self.intact: Mask = intact[: nodes.owned]
        """The owned nodes that cannot break."""
        self.breakable &= ~(self.guarded & ~cracked)[nodes.of_cells].all(axis=1)
        self.initial_damage: Floats = cracked.astype(float)
        if not self.problem.accuracy.as_given:
            model, scales = self.problem.model, constants.length_scale
            held = nodes.with_ghosts(self.dirichlet.bounded.any(axis=1).astype(float)) > 0
            of_cracks = start_of_cracks(nodes, model, self.problem.cracks, scales, held)
            of_notches = np.multiply(
                start_of_notches(nodes, model, notches), ~(intact | self.guarded)
            )
            self.initial_damage, toughening = np.maximum(of_cracks, of_notches)
            self.notch_damage: Floats = of_notches[0]
            self.toughening = toughening[nodes.of_cells].mean(axis=1) * brittleness(constants.a1)
        self.has_initial_damage = anywhere(self.comm, self.initial_damage)
        broken = cracked & (self.initial_damage == 1)
        self.fixed_damage: Mask = (broken | intact | self.guarded)[: nodes.owned]
        """The owned nodes with a Dirichlet condition on the damage: 1 if cracked, 0 if intact."""
        self.near_initial_crack = nodes.widened(cracked)
