"""A load step's energy, with what the assembly and the linear solvers should know of its cracks."""

from dataclasses import replace

import numpy as np

from ..fem.objective import Objective
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..physics.kinematics import BROKEN_FRAMES
from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Mask, anywhere

SOFT, _SHIFT_ELSEWHERE = 0.3, 1e-3
"""At finite strain, the damage round which cells distort and call for a shift of the Hessian; and
the share of that shift which the other nodes get."""

_BROKEN = 0.9
"""The damage above which a closed crack is nearly incompressible, and an open one nearly void."""

_TRACE = 1e-8
"""The damage that the barrier may leave at a node whose bound is active."""


class StepObjective(Objective):
    """A step's energy. Its Hessian marks what multigrid cannot smooth: broken nodes, and the
    slivers among quadratic tetrahedra."""

    breakable: Mask | None = None
    """The owned nodes whose damage may grow, if the energy is quadratic wherever there is none."""

    def _changing(self, x: Floats) -> Mask | None:
        """The nodes whose damage is off its bound of 0, or about to leave it. Elsewhere only the
        displacement's entries count, since the bound holds the damage."""
        if self.breakable is None:
            return None
        damage, slope = (self.unpack(each)[DAMAGE][:, 0] for each in (x, self.gradient(x)))
        return self.nodes.marked(np.flatnonzero((damage > _TRACE) | (self.breakable & (slope < 0))))

    def hessian(self, x: Floats) -> Hessian:
        hessian = super().hessian(x)
        if DISPLACEMENT not in self.names:
            return hessian
        damage = self.unpack(x).get(DAMAGE, self.point[DAMAGE][: self.nodes.owned])
        broken = damage[:, 0] > _BROKEN
        if (
            BROKEN_FRAMES in self.inputs
            and np.ndim(self.inputs[BROKEN_FRAMES])
            and anywhere(self.comm, soft := damage[:, 0] > SOFT)
        ):
            soft = self.nodes.widened(self.nodes.with_ghosts(soft.astype(float)) > 0)[: len(damage)]
            shares = np.where(np.pad(soft, (0, self.blocks.owned - len(soft))), 1, _SHIFT_ELSEWHERE)
            hessian = replace(hessian, shifted=np.repeat(shares, self.width))
        for name in self.derivatives.substitution.uniform:
            # The master's neighbours in the matrix are all nodes.
            broken &= ~self._ties[name].tied_nodes[: len(broken)]
        broken = np.pad(broken, (0, self.blocks.owned - len(damage)))
        if self.blocks.with_modes and self.nodes.mesh.dim == 3:
            hessian = replace(hessian, slivers=np.repeat(self.blocks.of_slivers, self.width))
        return replace(hessian, direct_rows=np.repeat(broken, self.width))
