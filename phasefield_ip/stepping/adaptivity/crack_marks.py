"""Keeping a growing crack inside fine cells.

The mesh is refined as soon as an iterate has damage next to a coarse cell. It is then also refined
along the way that each tip is heading, so that a long crack needs few refinements.
"""

import numpy as np
from dolfinx import geometry
from scipy.spatial import KDTree

from ...body.body import Body
from ...body.load_step import LoadStep
from ...fem.nodes import Nodes
from ...fem.variables import Point
from ...physics.fields import DAMAGE
from ...problem.problem import Problem
from ...runtime.parallel import Floats, Mask, anywhere, largest, total
from .request import Balls
from .sizes import FinestSizes

_SOFTENING, _COHESIVE_SOFTENING = 0.5, 0.15
"""a₁ α at which a node counts as damaged. That is α = ¼ for AT1 and AT2, where a bar of AT2 has its
peak stress. A uniform bar of AT1 or PF-CZM gets there 15% beyond the strain at its strength."""

_FRONT = 0.6
"""The damage from which a node stops an iteration in 3D. The flanks of a long front touch a coarse
cell somewhere in nearly every one, so they wait for the next refinement, or for the solution."""

_MARGIN = {2: 1.0, 3: 0.3}
"""The distance from a damaged node, in ℓ, within which cells are made fine. AT1's damage ends 1 ℓ
beyond such a node. In 3D, where nodes cost far more, the graded cells take the tail."""

_AT2_MARGIN = 1.5
"""That for AT2 in 2D, whose damage only fades."""

_CORE = 1.2
"""The half-width of a crack's damaged nodes, in ℓ: it is 1 for AT1 and 1.4 for AT2."""

_LOOK_AHEAD = {2: (6.0, 16.0), 3: (2.0, 3.0)}
"""The least and the largest length that is refined ahead of a tip, in ℓ. In between it is half of
the step's growth so far, so a wrong guess wastes only a share of the crack's own cells."""

_TIP_BALL, _WAKE_BALL = 2.5, 6.0
"""The radii, in ℓ, of a ball that spans the crack's width, and of one that shows its direction."""

_LOPSIDED = 0.15
"""The least offset of their centroids at a tip, in larger radii: 0.4 is usual, 0 on a flank."""

_GROWING = 0.4
"""The rise of a₁ α in a step above which a tip is growing, as a share of that which counts as
damaged."""

_SAME_SCALE = 0.8
"""The ratio of length scales within which nodes are treated together."""


def _margin(problem: Problem) -> float:
    dim = problem.mesh.dim
    return _AT2_MARGIN if (dim, problem.model.damage) == (2, "AT2") else _MARGIN[dim]


def band_radius(problem: Problem, length_scale: float) -> float:
    """How far the fine cells reach from the middle of a crack."""
    return (_CORE + _margin(problem)) * length_scale


class CrackMarks:
    def __init__(self, body: Body, coarse: Mask, finest: FinestSizes) -> None:
        self._body, nodes = body, body.nodes

        def nodal_largest(values: Floats) -> Floats:
            return nodes.largest_of_cells(np.where(body.breakable, values, 0))[: nodes.owned]

        cohesive = body.problem.model.damage == "PF-CZM"
        self._softening = _COHESIVE_SOFTENING if cohesive else _SOFTENING
        self._a1 = nodal_largest(body.constants.a1)
        # With cells nearly as large as ℓ, the margin must still hold a few of them.
        self._scales = nodal_largest(np.maximum(finest.length_scale, 2 * finest.crack))
        exposed = nodes.marked(nodes.of_cells[coarse])
        if nodes.mesh.dim == 2:
            exposed = nodes.widened(exposed)
        self._exposed: Mask = exposed[: nodes.owned]

    def _damaged(self, damage: Floats) -> Mask:
        return np.asarray(self._a1 * damage[: len(self._a1), 0] > self._softening)

    def reaches_coarse_cells(self, damage: Floats, *, is_solved: bool) -> bool:
        reached = self._damaged(damage) & self._exposed
        if not is_solved and self._body.nodes.mesh.dim == 3:
            reached &= damage[: len(reached), 0] > _FRONT
        return anywhere(self._body.comm, reached)

    def starts_in_coarse_cells(self, damage: Floats) -> bool:
        """Whether the damage is highest where the nodes are more than ℓ apart."""
        comm, own = self._body.comm, damage[: len(self._a1), 0]
        sizes = self._body.scales.spacing[:, 0]
        return largest(comm, own[sizes > self._scales]) >= largest(comm, own)

    def accept(self, damage: Floats) -> None:
        """Stop reporting damaged nodes that have fine cells all round them already."""
        self._exposed = self._exposed & ~self._damaged(damage)

    def band(self, point: Point) -> list[Balls]:
        """The balls in which the cells must be fine for the cracks as they are."""
        body, damaged = self._body, np.flatnonzero(self._damaged(point[DAMAGE]))
        own = body.nodes.points[damaged], self._scales[damaged]
        points, scales = map(np.concatenate, zip(*body.comm.allgather(own), strict=True))
        classes = np.rint(np.log(scales / scales.max(initial=0)) / np.log(_SAME_SCALE))
        margin = _margin(body.problem)
        alike = (classes == each for each in np.unique(classes))
        return [Balls(points[chosen], margin * scales[chosen].max()) for chosen in alike]

    def balls(self, step: LoadStep, point: Point) -> list[Balls]:
        """The balls in which the cells must be fine for the crack to go on."""
        body, damaged = self._body, np.flatnonzero(self._damaged(point[DAMAGE]))
        # This is α for AT1 and AT2. A cohesive crack's tip lies where α is a hundred times less.
        damage, before = (
            (self._a1[damaged] * each[DAMAGE][damaged, 0] / 2).clip(max=1)
            for each in (point, step.start.fields)
        )
        points, comm = body.nodes.points[damaged], body.comm
        rise, dim = (damage - before) / (_GROWING * self._softening / 2), points.shape[1]
        volumes, scales = body.scales.spacing[damaged, 0] ** dim, self._scales[damaged]
        growth = total(comm, (volumes / (2 * _CORE * scales))[rise > 1]) ** (1 / (dim - 1))
        least, most = _LOOK_AHEAD[dim]
        # The high power picks out the middle of the crack.
        weights = damage**4 * volumes
        own = (points, weights, rise, self._exposed[damaged], scales)
        # Only the end of a long crack matters, so only that is gathered.
        fronts, scale = (
            np.concatenate(comm.allgather(points[own[3]])),
            largest(comm, own[4][own[3]]),
        )
        reach = 2 * _TIP_BALL * scale + max(_WAKE_BALL * scale, min(growth / 2, most * scale) / 2)
        near = KDTree(fronts).query(points, distance_upper_bound=reach)[0] < np.inf
        parts = comm.allgather([each[near] for each in own])
        points, weights, rise, exposed, scales = map(np.concatenate, zip(*parts, strict=True))
        tree, growing, balls = KDTree(points), rise > 1, []
        while exposed.any():
            scale = scales[exposed].max()
            here = exposed & (scales > _SAME_SCALE * scale)
            exposed = exposed & ~here
            margin, front = _margin(body.problem) * scale, _thinned(points[here], scale)
            nearby = np.unique(np.concatenate(tree.query_ball_point(front, _WAKE_BALL * scale)))
            balls.append(Balls(points[nearby], margin))
            if (here & growing).any():
                ahead = float(np.clip(growth / 2, least * scale, most * scale))
                # All of a front is given room at once, or each part would stop the solver in turn.
                tips = _thinned(points[growing & (here | (dim == 3))], scale)
                paths = _paths_ahead(tree, weights, rise, tips, scale, ahead)
                balls.append(
                    Balls(_within_body(body.nodes, paths), band_radius(body.problem, scale))
                )
        return balls


def _thinned(points: Floats, spacing: float) -> Floats:
    """One point in each box of a grid, whatever the order of the points and their round-off."""
    places = ((points - points.min(axis=0)) / spacing).round(6)
    order = np.lexsort(places.T)
    return np.asarray(points[order[np.unique(np.floor(places[order]), True, axis=0)[1]]])


def _paths_ahead(
    tree: KDTree, weights: Floats, rise: Floats, tips: Floats, scale: float, ahead: float
) -> Floats:
    """Points on the line that leads from the damage behind each tip through the tip. That is
    where the damage rises, which tells the way even if the crack is short."""

    def centroids(centres: Floats, radius: float, weights: Floats) -> Floats:
        balls = tree.query_ball_point(centres, radius)
        return np.array([np.average(tree.data[b], axis=0, weights=weights[b]) for b in balls])

    wake, new = max(_WAKE_BALL * scale, ahead / 2), weights * rise.clip(min=0.1)
    centres = centroids(centroids(tips, _TIP_BALL * scale, new), _TIP_BALL * scale, new)
    headings = centres - centroids(centres, wake, weights)
    lengths = np.linalg.norm(headings, axis=1)
    is_tip = lengths > _LOPSIDED * wake
    directions = headings[is_tip] / lengths[is_tip, None]
    distances = np.arange(0, ahead + _TIP_BALL * scale, scale / 2)
    return np.asarray(centres[is_tip, None] + distances[:, None] * directions[:, None])


def _within_body(nodes: Nodes, paths: Floats) -> Floats:
    """The points of each path up to where it leaves the body, since a hole stops a crack."""
    points, domain, dim = paths.reshape(-1, paths.shape[2]), nodes.mesh.domain, nodes.mesh.dim
    if dim == 3 or not len(points):
        return points  # In 3D the paths are too short to cross a hole.
    in_3d = np.pad(points, ((0, 0), (0, 1)))
    near = geometry.compute_collisions_points(geometry.bb_tree(domain, dim), in_3d)
    holders = np.diff(geometry.compute_colliding_cells(domain, near, in_3d).offsets)
    inside = nodes.comm.allreduce(holders).reshape(paths.shape[:2]) > 0
    has_left = np.maximum.accumulate(np.maximum.accumulate(inside, axis=1) & ~inside, axis=1)
    return np.asarray(paths[~has_left])
