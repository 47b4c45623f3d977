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

from ..runtime.parallel import Floats
from .assembler import Assembler, Inputs
from .energy import Energy
from .ties import Triplets


class Patches:
    """θ = P u. Each rank holds the terms of P that come from its own cells."""

    def __init__(self, assembler: Assembler, parameters: Inputs) -> None:
        self._nodes = nodes = assembler.nodes
        volumes, lumped = (
            assembler.at_nodes(assembler.form(_volumes, at_vertices), parameters)
            for at_vertices in (False, True)
        )
        volumes, lumped = (np.where(part > 0, part, 1) for part in (volumes, lumped))
        self.weights: Floats = volumes / lumped
        form = assembler.form(_volume_changes).given(parameters)
        changes = fem.assemble_matrix(form).to_scipy(ghosted=True).tocsr()
        dofs, dim = nodes.size * nodes.mesh.dim, nodes.mesh.dim
        self._matrix = diags_array(1 / volumes[:, 0]) @ changes[:dofs:dim, :dofs]

    def dilatation(self, displacement: Floats) -> Floats:
        """P u, from and at the local nodes."""
        return self._nodes.summed((self._matrix @ displacement.ravel())[:, None])

    def forces(self, derivatives: Floats) -> Floats:
        """Pᵀ times the derivatives by θ, from and at the owned nodes."""
        nodes = self._nodes
        shares = self._matrix.T @ nodes.with_ghosts(derivatives.ravel())
        return nodes.summed(shares.reshape(nodes.size, nodes.mesh.dim))[: nodes.owned]

    def triplets(self) -> Triplets:
        """This rank's terms, by global node and global dof."""
        matrix, numbers, dim = self._matrix.tocoo(), self._nodes.numbers, self._nodes.mesh.dim
        return numbers[matrix.row], dim * numbers[matrix.col // dim] + matrix.col % dim, matrix.data


def _volumes(energy: Energy, at_vertices: bool) -> ufl.Form:
    symbols = energy.symbols
    assert energy.averaged
    test = ufl.TestFunction(symbols.space("nodes"))
    return energy.averaged.share * test * (symbols.at_vertices if at_vertices else symbols.dx)


def _volume_changes(energy: Energy) -> ufl.Form:
    symbols = energy.symbols
    assert energy.averaged
    space = symbols.space("nodes", symbols.dim)
    # DOLFINx assembles only square blocks, so one component of a vector is the test function.
    motion, test = ufl.TrialFunction(space), ufl.TestFunction(space)[0]
    return energy.averaged.share * test * ufl.tr(energy.geometric_strain(motion)) * symbols.dx
