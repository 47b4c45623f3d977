"""Meeting the accuracy target in the forces, by quadratic displacements and by smaller cells.

The relative error of a force is that of the energy. A cell's share of it is estimated as

    |δs|² / 4G + |δs| |δεp| + δp² / 2K,  with |δεp| = |δe| − |δs| / 2G,

with s and e the deviators of the stress and the strain, p the pressure, and δ the distance from the
recovered field. In elasticity, that is the energy norm. A linear cell first becomes quadratic,
which gains more than halving it would, for no more unknowns. Only a quadratic cell is split.
"""

from typing import NamedTuple

import numpy as np

from ...body.body import Body
from ...mesh.mesh import BAND, LINEAR, QUADRATIC
from ...physics.kinematics import STIFFEST_BULK
from ...problem.constants import Constants
from ...runtime.parallel import Floats, Mask, anywhere, largest, smallest, total
from .recovery import mean_squares, owned_volumes
from .sizes import equidistributed

_ALLOWED = 0.5
"""The cells' share of the target. The steps and the faceting of curves take the rest."""

_AIM = {2: 0.4, 3: 0.7}
"""The share of the allowed error that a refinement aims at, by dimension, so that the next steps
need none. Nodes cost far more in 3D."""

_LINEAR_SHARE = 0.4
"""The share of that aim which is left to the cells that stay linear."""

_RATE = 3
"""The power of the size with which a quadratic cell's error is taken to fall. It is 4 in a smooth
field, and 1 at a crack's tip."""

_WORTH_SPLITTING, _HALVED = 0.85, 0.6
"""The range of the shares to which a cell shrinks at once. Bisection overshoots, so the least about
halves it. A coarse mesh does not tell where in its cells the error lies."""

_STOCKY = 4.0
"""The ratio of length to thickness above which a linear cell's error is multiplied by the square of
that ratio's excess. A flat cell that locks in bending holds that much too little energy."""

_FEW_CELLS = {2: 16, 3: 48}
"""The most linear simplices that are made quadratic in any case, by dimension. Their supports may
hold nearly every node, which leaves no stress to estimate an error from."""

_LEAST_SIZE = 1e-4
"""The size below which no cell is split for the forces, as a share of the body's size. An error
that is left by then belongs to a singularity of infinite energy."""


class Estimate(NamedTuple):
    errors: Floats
    """The relative error of the force that each local cell causes, but for a crack's band."""
    total: float


class ForceMarks:
    """`sizes` are those of the local cells."""

    def __init__(self, body: Body, sizes: Floats) -> None:
        self._body, self._sizes, self._orders = body, sizes, body.nodes.mesh.orders
        self._allowed = _ALLOWED * body.problem.accuracy.target
        self._least = _LEAST_SIZE * body.nodes.extent
        dim = body.nodes.mesh.dim
        slenderness = np.maximum(body.nodes.aspect_ratios / _STOCKY, 1)
        self._locking = np.where(self._orders == QUADRATIC, 1, slenderness**2)
        is_few = total(body.comm, body.nodes.owned_cells) <= _FEW_CELLS[dim]
        is_simplex = body.formulation.symbols.is_simplex
        self._is_too_few = is_few and is_simplex and anywhere(body.comm, self._orders == LINEAR)

    def estimate(
        self,
        gaps: Floats,
        strain_gaps: Floats | None,
        constants: Constants,
        energy: float,
        band: Mask,
    ) -> Estimate:
        """From δσ as a vector with its norm, and δe if the body can yield. The cells in the `band`
        of a crack are as fine as its toughness needs, and do not count."""
        body, shear = self._body, constants.shear_modulus
        pressure = mean_squares(gaps[..., :3].mean(axis=2, keepdims=True))[:, 0]
        deviator = (mean_squares(gaps).sum(axis=1) - 3 * pressure).clip(min=0)
        densities = deviator / (4 * shear)
        if strain_gaps is not None:
            flowing = np.sqrt(deviator * mean_squares(strain_gaps).sum(axis=1)) - densities
            densities = np.where(constants.ductile, np.maximum(flowing, densities), densities)
        densities += pressure / (2 * np.minimum(constants.bulk_modulus, STIFFEST_BULK * shear))
        return self.of_gaps(densities * owned_volumes(body) * body.circumferences / energy, band)

    def of_gaps(self, errors: Floats, band: Mask) -> Estimate:
        """From the relative errors that recovery shows, which are too low where cells lock."""
        return self.plus(Estimate(0 * errors, 0.0), errors * self._locking, band)

    def plus(self, estimate: Estimate, errors: Floats, band: Mask) -> Estimate:
        errors = estimate.errors + np.where(band | (self._orders == BAND), 0, errors)
        return Estimate(errors, total(self._body.comm, errors))

    def wanted(self, estimate: Estimate) -> tuple[Floats, Mask] | None:
        """The cells' sizes, and those that become quadratic; or None if the target is met."""
        comm, dim, sizes = self._body.comm, self._body.nodes.mesh.dim, self._sizes
        is_quadratic = self._orders == QUADRATIC
        linear = estimate.errors * ~is_quadratic
        quadratic = estimate.errors * (is_quadratic & (sizes > self._least))
        sums = total(comm, linear), total(comm, quadratic)
        if self._is_too_few:
            return np.full(len(sizes), np.inf), self._orders == LINEAR
        if sum(sums) <= self._allowed:
            return None
        aim = _AIM[dim] * self._allowed
        enriched = linear > self._level(linear, _LINEAR_SHARE * aim)
        # The error of linear cells spills into their neighbours' estimates.
        if sums[0] > sums[1]:
            return np.full(len(sizes), np.inf), enriched
        left = aim - min(sums[0], _LINEAR_SHARE * aim)
        shares = equidistributed(comm, dim, quadratic, 0.0, left, _RATE)
        # A cell is bisected if it is at all too large, so one that hardly is stays as it is.
        worst = smallest(comm, shares)
        shares = np.where(shares > max(_WORTH_SPLITTING, worst), 1, shares.clip(min=_HALVED))
        return np.maximum(shares * sizes, self._least), enriched

    def _level(self, errors: Floats, allowed: float) -> float:
        """The largest power of √2 for which the errors below it add up to no more than allowed."""
        comm = self._body.comm
        level = 2.0 ** np.ceil(np.log2(largest(comm, errors, allowed)))
        while total(comm, errors[errors <= level]) > allowed:
            level /= np.sqrt(2)
        return float(level)
