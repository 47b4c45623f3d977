"""Whether the cells are fine enough for the length scale, across the crack."""

import math

import numpy as np

from ..body.body import Body
from ..fem.state import State
from ..runtime.parallel import Floats, anywhere, largest, smallest
from .cracking import corner_offsets, crack_normals, grown_crack

_FINE = 0.5 * 1.001
"""The largest h / ℓ that resolves a crack, with room for rounding."""

_SCATTER = 1.25
"""The factor by which a mesher's largest cells may exceed the size that it was asked for."""

_STRETCHED = 1.5
"""The aspect ratio, relative to that of a regular grid's cell, above which a cell is stretched. The
margin lets the mildly distorted cells of an unstructured mesh count as compact."""

_GRID_ASPECT = {"triangle": math.sqrt(3), "tetrahedron": 1 + math.sqrt(2)}
"""The aspect ratios of the simplices that a square and a cube are cut into."""


class Resolution:
    """Checks h / ℓ. A compact cell's h is the side of the square or cube that it is cut from.

    A stretched cell has a size in each direction: twice the standard deviation of its corners,
    which along the edge of a box is that edge's length, and at least √3/2 of it for its simplices.
    """

    topic = "the crack has entered cells larger than"

    def __init__(self, body: Body) -> None:
        self._body, nodes, dim = body, body.nodes, body.nodes.mesh.dim
        self._cells = cells = np.flatnonzero(body.breakable)
        self._scales = body.constants.length_scale[cells]
        corners = nodes.of_cells.shape[1]
        simplex = corners == dim + 1
        self._facet_corners = dim if simplex else corners // 2
        sides = (body.cell_volumes[cells] * (math.factorial(dim) if simplex else 1)) ** (1 / dim)
        self._ratios = sides / self._scales
        spreads = np.sqrt(nodes.inertia[0][cells])
        shortest, longest = 2 * spreads[:, [0, -1]].T / math.sqrt(corners) / self._scales
        regular = _GRID_ASPECT.get(nodes.mesh.domain.topology.cell_name(), 1)
        self._stretched = longest > _STRETCHED * regular * shortest
        self._longest = np.where(self._stretched, longest, self._ratios)
        self.finest = smallest(body.comm, np.where(self._stretched, shortest, self._ratios))
        """The least h / ℓ of the cells that can break, in any direction."""
        self.coarsest = largest(body.comm, self._longest)

    def before_run(self) -> str | None:
        if not (problem := self._body.problem).refines:
            ratio, cause, remedy = self.finest, "the smallest is", ""
        else:
            # The default size is fine enough, and so are cells that are below ℓ/2 already.
            count = problem.adaptivity and problem.adaptivity.cells_per_length
            wanted = 1 / count if count else (problem.cell_size or 0) / self._scales
            ratios = np.minimum(wanted, self._ratios)
            ratio = largest(self._body.comm, ratios)
            cause, remedy = "refinement stops at", "; lower adaptivity.cell_size"
        if not _FINE < ratio < math.inf:
            return None
        return (
            f"the cells are too coarse for the length scale: {cause} {ratio:.2g} ℓ, and a crack "
            f"needs ℓ/2 or less, or it comes out too tough{remedy}"
        )

    def after_step(self, state: State) -> str | None:
        """A warning if the crack has grown into cells that are coarse across it."""
        body, nodes = self._body, self._body.nodes
        corners = nodes.of_cells[self._cells]
        cracked = grown_crack(body, state)[corners].sum(axis=1)
        # At its tip a crack has no normal, so a stretched cell is judged once the tip has passed.
        suspect = cracked >= np.where(self._stretched, self._facet_corners, 1)
        suspect &= self._longest > _SCATTER * _FINE
        ratios = self._ratios
        if anywhere(nodes.comm, suspect & self._stretched):
            heights = (corner_offsets(nodes) @ crack_normals(body, state)[..., None])[self._cells]
            ratios = self._ratios_without_slivers(2 * heights.std(axis=(1, 2)) / self._scales)
        if not anywhere(nodes.comm, coarse := suspect & (ratios > _SCATTER * _FINE)):
            return None
        remedy = "set a lower adaptivity.cell_size" if body.problem.refines else "refine them"
        return (
            f"{self.topic} ℓ/2 (up to {largest(nodes.comm, ratios[coarse]):.2g} ℓ across it, as at "
            f"{nodes.position_of(nodes.points[corners[coarse]].mean(axis=1))}); {remedy}"
        )

    def _ratios_without_slivers(self, across: Floats) -> Floats:
        """h / ℓ of each cell, given that of the stretched ones `across` the crack.

        Every unstructured mesh has a few slivers, so a stretched cell counts for no more than the
        mean of the cells round it.
        """
        nodes, ratios = self._body.nodes, np.where(self._stretched, across, self._ratios)
        weights = self._body.cell_volumes * self._body.breakable
        weighted = weights.copy()
        weighted[self._cells] *= ratios
        corners = nodes.of_cells[self._cells]
        sums, volumes = (nodes.lumped(part)[corners].sum(axis=1) for part in (weighted, weights))
        return np.where(self._stretched, np.minimum(ratios, sums / volumes), ratios)
