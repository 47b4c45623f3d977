"""The dilatation, averaged over the cells round each node a (Bonet and Burton, 1998):

    θ_a = ∫ N_a tr ε dV / V_a,  V_a = ∫ N_a dV.

The volumetric energy is then Σ V_a ψ(θ_a, α_a). That leaves one constraint on the volume for each
node, where simplices have two (in 2D) or five to six (in 3D), and so they no longer lock. A crack
changes the volume only at broken nodes. At finite strain, J − 1 takes the place of tr ε.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array, diags_array, vstack

from ..fem.assembler import Inputs
from ..fem.constraints import DerivedField
from ..fem.variables import Point
from ..problem.constants import Expr
from ..runtime.parallel import Floats
from .fields import DISPLACEMENT
from .kinematics import AVERAGED_DILATATION, IS_AVERAGED
from .part import Part
from .potential import Potential
from .zones import in_own_zone, in_zone

_CHOSEN_ZONE, _PRESSURE = "chosen_zone", "nodal_mean_stress"


def averaged_dilatation(
    part: Part, potential: Potential, inputs: Inputs
) -> tuple[DerivedField, Floats]:
    """θ, with a component for each zone; and the weights of the nodal rule."""
    assembler, kinematics = part.assembler, potential.kinematics
    by_zone = [{**inputs, _CHOSEN_ZONE: float(zone)} for zone in range(kinematics.zones)]
    volumes, lumped = (
        np.hstack([assembler.at_nodes(assembler.form(_volumes, rule), each) for each in by_zone])
        for rule in (False, True)
    )
    volumes, lumped = (np.where(each > 0, each, 1) for each in (volumes, lumped))
    kind = _OfFiniteStrain if kinematics.is_finite else _linear
    return kind(part, by_zone, volumes), volumes / lumped


def _linear(part: Part, by_zone: Sequence[Inputs], volumes: Floats) -> DerivedField:
    """θ = P u. Each rank holds the terms of its own cells."""
    nodes, dim, matrices = part.nodes, part.nodes.mesh.dim, []
    for inputs, volume in zip(by_zone, volumes.T, strict=True):
        form = part.assembler.form(_volume_changes).given(inputs)
        changes = fem.assemble_matrix(form).to_scipy(ghosted=True).tocsr()
        matrices.append(
            diags_array(1 / volume) @ changes[: nodes.size * dim : dim, : nodes.size * dim]
        )
    by_node = np.arange(volumes.size).reshape(len(by_zone), nodes.size).T.ravel()
    matrix = vstack(matrices, format="csr")[by_node]
    return DerivedField(nodes, AVERAGED_DILATATION, DISPLACEMENT, matrix, (len(by_zone), dim))


class _OfFiniteStrain(DerivedField):
    """With p_a = (∂Π/∂θ_a) / V_a, the chain rule needs the derivatives of ∫ p J dV by u."""

    def __init__(self, part: Part, by_zone: Sequence[Inputs], volumes: Floats) -> None:
        nodes, assembler, widths = part.nodes, part.assembler, (len(by_zone), part.nodes.mesh.dim)
        super().__init__(nodes, AVERAGED_DILATATION, DISPLACEMENT, csr_array((0, 0)), widths)
        self._assembler, self._volumes = assembler, volumes
        self._sums, self._forces, self._changes = (
            assembler.form_on(assembler.workspace.linear, builder, linear=True)
            for builder in (_sums, _forces, _volume_changes)
        )
        self.curvature = _work_of_pressure
        self._blocks = fem.create_matrix(self._changes.form)
        starts, columns = self._blocks.indptr, self._blocks.indices.astype(np.int64)
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self._entries = []
        """For each zone, the places of its blocks in the matrix, and their rows and columns."""
        for zone in range(len(by_zone)):
            cells = nodes.of_cells[(part.zones == zone) & (by_zone[0][IS_AVERAGED] > 0)].astype(int)
            span = 1 + max(columns.max(initial=0), nodes.size)
            kept = np.flatnonzero(
                np.isin(span * rows + columns, span * cells[:, :, None] + cells[:, None])
            )
            self._entries.append((kept, rows[kept], columns[kept]))

    def of(self, inputs: Inputs) -> Floats:
        return np.asarray(self._assembler.at_nodes(self._sums, inputs) / self._volumes)

    def curvature_inputs(self, derivatives: Floats) -> Point:
        return {_PRESSURE: self._nodes.with_ghosts(derivatives) / self._volumes}

    def to_source(self, derivatives: Floats, inputs: Inputs) -> Floats:
        inputs = {**inputs, **self.curvature_inputs(derivatives)}
        return self._assembler.at_nodes(self._forces, inputs)[: self._nodes.owned]

    def _local_triplets(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray, Floats]:
        dim, parts = self._source_width, []
        for zone, (kept, rows, columns) in enumerate(self._entries):
            self._blocks.set_value(0.0)
            fem.assemble_matrix(
                self._blocks, self._changes.given({**inputs, _CHOSEN_ZONE: float(zone)})
            )
            values = (
                self._blocks.data.reshape(-1, dim, dim)[kept, 0] / self._volumes[rows, zone, None]
            )
            dofs = (self.width * rows + zone).repeat(dim), dim * columns[:, None] + np.arange(dim)
            parts.append((dofs[0], dofs[1].ravel(), values.ravel()))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return rows, columns, values


def _in_chosen_zone(potential: Potential) -> Expr:
    symbols = potential.symbols
    chosen = in_zone(symbols, symbols.constant(_CHOSEN_ZONE))
    return chosen * symbols.coefficient(IS_AVERAGED, "cells")


def _volumes(potential: Potential, at_vertices: bool) -> ufl.Form:
    symbols = potential.symbols
    test = ufl.TestFunction(symbols.space("nodes"))
    return _in_chosen_zone(potential) * test * (symbols.at_vertices if at_vertices else symbols.dx)


def _volume_changes(potential: Potential) -> ufl.Form:
    symbols = potential.symbols
    space, displacement = symbols.space("nodes", symbols.dim), symbols[DISPLACEMENT]
    # DOLFINx assembles only square blocks, so one component of a vector is the test function.
    motion, test = ufl.TrialFunction(space), ufl.TestFunction(space)[0]
    kinematics = potential.kinematics
    change = kinematics.averaged_swelling(motion)
    if kinematics.is_finite:
        change = ufl.derivative(kinematics.averaged_swelling(displacement), displacement, motion)
    return _in_chosen_zone(potential) * test * change * symbols.dx


def _weighted(potential: Potential, zoned: Expr) -> ufl.Form:
    symbols = potential.symbols
    weight = symbols.coefficient(IS_AVERAGED, "cells") * in_own_zone(symbols, zoned)
    return weight * potential.kinematics.averaged_swelling(symbols[DISPLACEMENT]) * symbols.dx


def _sums(potential: Potential) -> ufl.Form:
    space = potential.symbols.space("nodes", potential.kinematics.zones)
    return _weighted(potential, ufl.TestFunction(space))


def _work_of_pressure(potential: Potential) -> ufl.Form:
    pressure = potential.symbols.coefficient(_PRESSURE, "nodes", potential.kinematics.zones)
    return _weighted(potential, pressure)


def _forces(potential: Potential) -> ufl.Form:
    return ufl.derivative(_work_of_pressure(potential), potential.symbols[DISPLACEMENT])
