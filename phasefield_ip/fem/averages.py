"""The dilatation averaged over the cells round each node (Bonet and Burton, 1998).

    θ_a = ∫ N_a tr ε dV / V_a,  V_a = ∫ N_a dV

The volumetric energy is then Σ V_a ψ(θ_a, α_a). That leaves one constraint on the volume for each
node, where simplices have two (in 2D) or five to six (in 3D), and so they no longer lock. A crack
opens only the patches of broken nodes.
"""

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import diags_array

from ..physics.fields import DILATATION, Point
from ..physics.potential import PATCH_WEIGHT, Energy
from ..physics.zones import numbered
from ..problem.constants import Expr
from ..runtime.parallel import Floats
from ..supports.ties import Triplets
from .assembler import Assembler, Inputs

_INDEX = "dilatation_index"


class Patches:
    """θ = P u, with one P for each of the `names`. Each rank holds the terms from its own cells."""

    def __init__(self, assembler: Assembler, parameters: Inputs) -> None:
        self._nodes = nodes = assembler.nodes
        indices = range(assembler.formulation.energy.field_count)
        self.names = tuple(numbered(DILATATION, index) for index in indices)
        self.weights: dict[str, Floats] = {}
        self._matrices = []
        dofs, dim = nodes.size * nodes.mesh.dim, nodes.mesh.dim
        for index in indices:
            inputs = {**parameters, _INDEX: float(index)}
            volumes, lumped = (
                assembler.at_nodes(assembler.form(_volumes, at_vertices), inputs)
                for at_vertices in (False, True)
            )
            volumes, lumped = (np.where(part > 0, part, 1) for part in (volumes, lumped))
            self.weights[numbered(PATCH_WEIGHT, index)] = volumes / lumped
            form = assembler.form(_volume_changes).given(inputs)
            changes = fem.assemble_matrix(form).to_scipy(ghosted=True).tocsr()
            self._matrices.append(diags_array(1 / volumes[:, 0]) @ changes[:dofs:dim, :dofs])

    def dilatations(self, displacement: Floats) -> Point:
        """P u, from and at the local nodes."""
        return {
            name: self._nodes.summed((matrix @ displacement.ravel())[:, None])
            for name, matrix in zip(self.names, self._matrices, strict=True)
        }

    def forces(self, derivatives: Floats) -> Floats:
        """Pᵀ times the derivatives by θ, which have a column for each, from and at owned nodes."""
        nodes = self._nodes
        columns = nodes.with_ghosts(derivatives).T
        shares = np.sum([m.T @ c for m, c in zip(self._matrices, columns, strict=True)], axis=0)
        return nodes.summed(shares.reshape(nodes.size, nodes.mesh.dim))[: nodes.owned]

    def triplets(self, index: int) -> Triplets:
        """This rank's terms of one P, by global node and global dof."""
        matrix = self._matrices[index].tocoo()
        numbers, dim = self._nodes.numbers, self._nodes.mesh.dim
        return numbers[matrix.row], dim * numbers[matrix.col // dim] + matrix.col % dim, matrix.data


def _share(energy: Energy) -> Expr:
    return energy.uses_field(energy.symbols.constant(_INDEX))


def _volumes(energy: Energy, at_vertices: bool) -> ufl.Form:
    symbols = energy.symbols
    test = ufl.TestFunction(symbols.space("nodes"))
    return _share(energy) * test * (symbols.at_vertices if at_vertices else symbols.dx)


def _volume_changes(energy: Energy) -> ufl.Form:
    symbols = energy.symbols
    space = symbols.space("nodes", symbols.dim)
    # DOLFINx assembles only square blocks, so one component of a vector is the test function.
    motion, test = ufl.TrialFunction(space), ufl.TestFunction(space)[0]
    return _share(energy) * test * ufl.tr(energy.geometric_strain(motion)) * symbols.dx
