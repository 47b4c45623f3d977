"""The engineering and the true curve of a tensile test, between two points of the specimen.

The true values are those of the narrowest section, so they hold past the neck. With n the axis and
φ a field that is 0 on one side of a section and 1 on the other, ∫ f ∇φ · n dV is the integral of f
over that section. It is exact for a uniform f in a prism, on any cells. The force is the
sum of all that act beyond the middle section.
"""

import math

import numpy as np
import ufl

from ..body.body import Body
from ..body.solution import Solution
from ..fem.places import TOLERANCE
from ..physics.fields import DAMAGE
from ..physics.potential import Potential
from ..runtime.parallel import Floats, anywhere, total
from .crack_size import levels_of

_AXIS = "extensometer_axis"

_SECTIONS = 400
"""The sections that are compared. A neck is far longer than their spacing."""


class Extensometer:
    def __init__(self, body: Body, at: Floats, minus: Floats) -> None:
        self._body, self._length = body, float(np.linalg.norm(at - minus))
        self._axis, nodes = (at - minus) / self._length, body.nodes
        heights = (nodes.points[: nodes.owned] - minus) @ self._axis / self._length - TOLERANCE
        self._beyond = np.ceil(heights * _SECTIONS).clip(0, _SECTIONS).astype(int)
        """The number of sections that lie behind each owned node."""
        self._between = (heights > -2 * TOLERANCE) & (heights < 1)

    def read(self, solution: Solution, moved: list[float]) -> dict[str, float]:
        """`moved` is the one point's displacement less the other's. A crack ends the true curve."""
        body, assembler, owned = self._body, self._body.assembler, slice(self._body.nodes.owned)
        inputs = {**solution.step.inputs(solution.point), _AXIS: self._axis}
        shares = assembler.at_nodes(assembler.form(_over_sections), inputs)[owned]
        sums = np.array([np.bincount(self._beyond, each, _SECTIONS + 1) for each in shares.T])
        first, present, strains = np.cumsum(body.comm.allreduce(sums)[:, :0:-1], axis=1)
        forces = (
            solution.residual + solution.internal_forces[owned] - solution.reactions
        ) @ self._axis
        force = (
            total(body.comm, forces[self._beyond > _SECTIONS / 2]) / body.problem.model.thickness
        )
        neck = present.argmin()
        level = levels_of(body.problem.model).lowest
        cracked = solution.point[DAMAGE][owned, 0][self._between] > level
        whole = math.nan if anywhere(body.comm, cracked) else 1.0
        stretch = np.linalg.norm(self._axis + np.array(moved) / self._length)
        return {
            "engineering_strain": float(stretch - 1),
            "engineering_stress": float(force / first.min()),
            "true_strain": whole * float(strains[neck] / first[neck]),
            "true_stress": whole * float(force / present[neck]),
        }


def _over_sections(potential: Potential) -> ufl.Form:
    """For each node's φ: the undeformed area, the deformed one, and the integral of ε along n."""
    symbols, strain = potential.symbols, potential.point.strain
    axis = symbols.constant(_AXIS, (symbols.dim,))
    in_3d = ufl.as_vector([*axis, 0][:3])
    along = ufl.dot(in_3d, strain * in_3d)
    # A crack's strain has no bound.
    across = ufl.min_value(ufl.tr(strain) - along, 10)
    slopes = ufl.grad(ufl.TestFunction(symbols.space("nodes", 3))) * axis
    return ufl.dot(ufl.as_vector([1, ufl.exp(across), along]), slopes) * symbols.dx
