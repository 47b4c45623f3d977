"""A problem on one mesh: its constraints, loads, materials and bound forms. It holds no state."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..fem.assembler import Assembler, Inputs
from ..fem.averages import Patches
from ..fem.derivatives import Derivatives
from ..fem.nodes import Nodes
from ..fem.places import nodes_at
from ..fem.sampling import sampled
from ..measures.gauges import Gauges
from ..measures.load_cell import load_cell
from ..mesh.mesh import Mesh
from ..physics.crack_pressure import free_surface
from ..physics.heat import Heat
from ..physics.initial_cracks import cracked_nodes
from ..physics.plasticity import hardening_inputs
from ..physics.potential import (
    CELL_FIELD,
    FATIGUE_THRESHOLD,
    FREE_SURFACE,
    MATERIAL,
    RESIDUAL_STIFFNESS,
    TOUGHNESS_FACTOR,
)
from ..physics.regions import cell_constants, cell_materials, cell_values
from ..physics.scales import Scales
from ..problem.amplitudes import LoadLevel
from ..problem.boundaries import Unbreakable, amplitude_of, applied_values
from ..problem.constants import normalization
from ..runtime.parallel import Floats, Mask, anywhere
from ..supports.dirichlet import DirichletConditions
from ..supports.grips import grips_of
from ..supports.loads import AppliedForces
from ..user_input.formulas import names_load
from .formulation import FormBuilder, Formulation

_NEVER = 1e100
"""The fatigue threshold of a material that has none."""


class Body:
    """Building one checks the problem against the mesh, and raises `InputError`.

    The `mesh` is by default the problem's own. With `full_matrices`, Hessians are stored whole,
    as SNES needs them; otherwise only the upper triangle is, which is all that MUMPS reads.
    """

    def __init__(
        self, formulation: Formulation, mesh: Mesh | None = None, *, full_matrices: bool = False
    ) -> None:
        self.formulation = formulation
        self.problem = problem = replace(formulation.problem, mesh=mesh or formulation.problem.mesh)
        self.nodes = nodes = Nodes(problem.mesh, axisymmetric=formulation.symbols.axisymmetric)
        self.comm = nodes.comm
        self.assembler = Assembler(formulation, nodes)
        boundaries = tuple(problem.boundaries)
        grips = grips_of(nodes, boundaries, problem.model.thickness)
        self.dirichlet = DirichletConditions(nodes, boundaries, problem.amplitudes, grips)
        applied = [
            AppliedForces(nodes, [b for b in boundaries if amplitude_of(b) == amplitude], grips)
            for amplitude in (None, *problem.amplitudes)
        ]
        self.forces = applied[0].as_load()
        self._forces_by_amplitude = [forces.at(1.0) for forces in applied[1:]]
        self.has_forces = any(any(applied_values(boundary)) for boundary in boundaries)
        self.is_proportional = self.dirichlet.is_proportional and applied[0].is_proportional
        """Whether all loads without an amplitude are the load parameter times fixed values."""
        self.load_cell = load_cell(self.dirichlet, applied, problem)
        self.materials = materials = cell_materials(nodes, problem)
        self.constants = cell_constants(nodes, problem, materials)
        self.breakable: Mask = np.array([m.breakable for m in problem.materials])[materials]
        self._find_prescribed_damage()
        self.cell_volumes = self.assembler.cell_volumes()
        """As the cells are drawn. Times the `circumferences`, they are those of the body."""
        self.circumferences = nodes.circumference(nodes.cell_centres)
        self.scales: Scales = Scales(nodes, self.constants, self.cell_volumes)
        self.fatigue_thresholds = cell_values(
            nodes, problem, materials, "fatigue_threshold", _NEVER
        )
        self.cell_fields = formulation.ductile_kinds.cell_fields(nodes, materials)
        self.parameters: Inputs = {
            CELL_FIELD: self.cell_fields.astype(float),
            MATERIAL: np.transpose(self.constants),
            RESIDUAL_STIFFNESS: problem.model.residual_stiffness,
            TOUGHNESS_FACTOR: 1.0,
            FATIGUE_THRESHOLD: self.fatigue_thresholds,
            **hardening_inputs(problem.materials, materials),
        }
        self.patches: Patches | None = None
        if formulation.energy.averaged:
            self.patches = Patches(self.assembler, self.parameters)
            self.parameters = {**self.parameters, **self.patches.weights}
        self.heat = Heat(self) if problem.thermal else None
        if self.heat:
            self.is_proportional &= self.heat.is_proportional
        if crack := problem.pressurized_crack:
            self.has_forces = True
            surface = free_surface(nodes, boundaries, self.dirichlet)
            self.parameters = {**self.parameters, FREE_SURFACE: surface}
            self.is_proportional &= not names_load(crack.pressure or 0.0)
        self.is_homogeneous = self.is_proportional and not (problem.ductile or problem.amplitudes)
        """Whether, at fixed damage, the displacement is proportional to the load parameter."""
        self._full_matrices = full_matrices
        self._derivatives: dict[Hashable, Derivatives] = {}

    def nodes_of_fields(self, count: int) -> Mask:
        """By local node, where each of so many fields of the `ductile_kinds` is in use."""
        if count == 1:
            return np.ones((self.nodes.size, 1), dtype=bool)
        cells = (self.nodes.of_cells[self.cell_fields == index] for index in range(count))
        return np.column_stack([self.nodes.marked(corners) for corners in cells])

    def at_corners(self, scalar: Floats) -> Floats:
        """By local cell and corner. Of a field for each of the `ductile_kinds`, the cell's own."""
        if scalar.shape[1] == 1:
            return scalar[self.nodes.of_cells, 0]
        own = self.cell_fields[:, None]
        return np.where(own >= 0, scalar[self.nodes.of_cells, own], 0)

    def loads_at(self, level: LoadLevel) -> tuple[Floats, Floats]:
        """The prescribed displacements and the applied forces at the owned nodes."""
        displacements = self.dirichlet.displacement.values(level.load)
        forces = self.forces.values(level.load)
        for index, factor in enumerate(level.factors):
            displacements = displacements + factor * self.dirichlet.by_amplitude[index]
            forces = forces + factor * self._forces_by_amplitude[index]
        return displacements, forces

    def crack_pressure(self, level: LoadLevel) -> float:
        if not (crack := self.problem.pressurized_crack):
            return 0.0
        factor = level.factor_of(crack.amplitude, self.problem.amplitudes)
        corner = self.nodes.box[:1]
        return float(
            sampled(self.nodes, crack.pressure or 0.0, corner, factor, "the crack's pressure")[0]
        )

    def stress_at(self, level: LoadLevel) -> float:
        """A typical stress under the mechanical loads."""
        return max(self.scales.stress_of(*self.loads_at(level)), abs(self.crack_pressure(level)))

    @cached_property
    def toughness(self) -> Floats:
        """Gc of each local cell, and 0 where it cannot break."""
        constants = self.constants
        return np.asarray(normalization(self.problem.model) * constants.w0 * constants.length_scale)

    def _find_prescribed_damage(self) -> None:
        nodes = self.nodes
        cracked = np.zeros(nodes.size, dtype=bool)
        for crack in self.problem.cracks:
            cracked |= cracked_nodes(nodes, crack)
        intact = nodes.marked(nodes.of_cells[~self.breakable])
        for boundary in self.problem.boundaries:
            if isinstance(boundary, Unbreakable):
                intact |= nodes_at(nodes, boundary.on)
        if anywhere(self.comm, cracked & intact):
            position = nodes.position_of(nodes.points[cracked & intact])
            raise InputError(f"an initial crack touches a region that cannot break, at {position}")
        self.initially_cracked: Mask = cracked
        self.fixed_damage: Mask = (cracked | intact)[: nodes.owned]
        """The owned nodes with a Dirichlet condition on the damage: 1 if cracked, 0 if intact."""
        self.near_initial_crack = nodes.marked(nodes.of_cells[cracked[nodes.of_cells].any(axis=1)])

    @cached_property
    def gauges(self) -> Gauges:
        """Bound on first use, since an adaptive run ends no step on most of its meshes."""
        return Gauges(self)

    def derivatives(
        self, names: Sequence[str], energy: FormBuilder, tangent: FormBuilder
    ) -> Derivatives:
        if (key := (tuple(names), energy, tangent)) not in self._derivatives:
            self._derivatives[key] = Derivatives(
                self.assembler, *key, self._full_matrices, self.dirichlet.ties, self.patches
            )
        return self._derivatives[key]

    def close(self) -> None:
        """Free the PETSc matrices, on all ranks together."""
        for derivatives in self._derivatives.values():
            derivatives.close()
