"""The domain of G's integral: which of its nodes advance, and whether it holds a crack's tip."""

import numpy as np
from scipy.spatial import KDTree

from ..body.body import Body
from ..errors import InputError
from ..fem.facets import weighted_normals
from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE, nodes_at
from ..problem.boundaries import BodyForce, Displacement, Fix, Rigid, Roller, applied_values
from ..problem.places import Place
from ..runtime.parallel import Floats, Indices, Mask, anywhere, largest, smallest
from ..user_input.formulas import names_position
from .crack_size import BRITTLE, levels_of

_PARALLEL = 0.1
"""The cosine (6°) between a normal and the advance below which a surface runs along that. It admits
a slit that is drawn as a thin wedge."""

_PROCESS_ZONE = 1.5
"""How far damage reaches beyond the level that counts as a crack, in ℓ. AT1's ends there."""

_SLIGHT_DAMAGE, _CLEARANCE = 0.05, 3
"""The damage up to which θ may vary, and how many cells it keeps clear of more and of slits."""


class TipRegion:
    def __init__(self, body: Body, place: Place, direction: Floats) -> None:
        self._body, self._direction, nodes = body, direction, body.nodes
        self._along = nodes.points @ direction
        facets = nodes.outer_facets
        corners = nodes.of_entities(nodes.mesh.dim - 1)[facets]
        normals = weighted_normals(nodes, facets).sum(axis=1)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        self.inside = nodes_at(nodes, place)
        """The nodes that advance."""
        roots = self._checked_roots(corners, normals @ direction)
        self._check_unloaded()
        varying, support_ends = self._supports()
        self.inside = self.inside & ~varying
        self.geometric_tips = self.inside & (
            roots | _slit_tips(nodes, corners, normals) | support_ends
        )
        """The nodes at the tip of a slit, at the root of a notch, or at a ligament's end."""
        self._has_geometric_tip = anywhere(nodes.comm, self.geometric_tips)
        self.cells = self.cells_round(self.inside)
        self.rim = nodes.marked(nodes.of_cells[self.cells]) & ~self.inside
        """The other nodes of the `cells` that move."""
        self._surface = nodes.marked(corners) & self.inside
        self._scales = nodes.largest_of_cells(body.constants.length_scale)
        self._cracked_above = levels_of(body.problem.model).lowest

    def cells_round(self, chosen: Mask) -> Indices:
        """The owned cells that have one of these nodes."""
        nodes = self._body.nodes
        return np.flatnonzero(chosen[nodes.of_cells[: nodes.owned_cells]].any(axis=1))

    def _checked_roots(self, corners: Indices, cosines: Floats) -> Mask:
        """The roots of notches. To move any other surface is refused, as G would count that too."""
        nodes, inside = self._body.nodes, self.inside
        # A notch's root faces backwards, lies wholly in the region, and is not the body's rear end.
        rear = self._along <= smallest(nodes.comm, self._along) + TOLERANCE * nodes.extent
        root = (cosines < 0) & (inside & ~rear)[corners].all(axis=1)
        moved = corners[(np.abs(cosines) > _PARALLEL) & ~root]
        if anywhere(nodes.comm, inside[moved]):
            raise InputError(
                "the region reaches a surface that does not run along advance, at "
                f"{nodes.position_of(nodes.points[moved[inside[moved]]])}; keep it clear of that"
            )
        return nodes.marked(corners[root & (cosines < -_PARALLEL)])

    def _check_unloaded(self) -> None:
        """Refuse surface loads in the region: the formula of G has no term for their work."""
        nodes = self._body.nodes
        for entry in self._body.problem.boundaries:
            if isinstance(entry, BodyForce) or not any(applied_values(entry)):
                continue
            if anywhere(nodes.comm, loaded := self.inside & nodes_at(nodes, entry.on)):
                raise InputError(
                    "the energy release rate needs a region that is free of tractions, pressures "
                    f"and loaded grips, and one acts at {nodes.position_of(nodes.points[loaded])}"
                )

    def _supports(self) -> tuple[Mask, Mask]:
        """The nodes of supports that change along the advance, and the rear ends of the others.

        To move the first would release energy too. The second are tips on a plane of symmetry.
        """
        nodes, along = self._body.nodes, self._along
        front = largest(nodes.comm, along[self.inside], -np.inf)
        varying, ends = np.zeros((2, nodes.size), dtype=bool)
        for entry in self._body.problem.boundaries:
            if isinstance(entry, Fix | Displacement | Roller | Rigid):
                held = nodes_at(nodes, entry.on)
                values = entry.vector.values() if isinstance(entry, Displacement) else ()
                varies = isinstance(entry, Rigid) or any(map(names_position, values))
                if varies or largest(nodes.comm, along[held], -np.inf) <= front:
                    varying |= held
                else:
                    ends |= held & (along == smallest(nodes.comm, along[held]))
        return varying, ends

    def near_crack(self, damage: Floats) -> Mask:
        # By default the cells are refined until θ may vary along a slit too.
        rough = self._surface if self._body.problem.accuracy.as_given else self.geometric_tips
        nodes, near = self._body.nodes, rough | (damage > _SLIGHT_DAMAGE)
        for _ in range(_CLEARANCE):
            near = nodes.marked(nodes.of_cells[near[nodes.of_cells].any(axis=1)])
        return near

    def holds_tip(self, damage: Floats) -> bool:
        """Whether one tip lies inside, with all of its damaged zone.

        The tip is the foremost cracked node. With none, it can only be that of a slit or a notch.
        """
        nodes, inside = self._body.nodes, self.inside
        cracked = damage > self._cracked_above
        if not anywhere(nodes.comm, cracked & inside):
            return self._has_geometric_tip and not anywhere(nodes.comm, cracked & self.rim)
        rim = self.rim & self._beside_the_front(cracked & inside)
        crossing = largest(nodes.comm, damage[cracked & rim])
        if not (crossing or self._has_geometric_tip):
            return False  # Both tips of the crack are inside.
        if 0 < crossing < BRITTLE.highest:
            return False  # The crack's faces still carry stress where it crosses the rim.
        foremost = largest(nodes.comm, self._along[cracked & inside], -np.inf)
        if anywhere(nodes.comm, self._along[cracked & rim] > foremost):
            return False
        gaps, _ = KDTree(self._foremost(cracked & inside)).query(nodes.points[rim])
        return not anywhere(nodes.comm, gaps < _PROCESS_ZONE * self._scales[rim])

    def tip(self, damage: Floats) -> Floats:
        """The position of the tip that it holds."""
        cracked = self.inside & (damage > self._cracked_above)
        tips = cracked if anywhere(self._body.comm, cracked) else self.geometric_tips
        return np.asarray(self._foremost(tips).mean(axis=0))

    def _foremost(self, chosen: Mask) -> Floats:
        """The points, from all ranks, of the chosen nodes that lie furthest along the advance."""
        points = _gathered(self._body.nodes, chosen)
        along = points @ self._direction
        return np.asarray(points[along >= along.max() - TOLERANCE * self._body.nodes.extent])

    def _beside_the_front(self, cracked: Mask) -> Mask:
        """The nodes within the region's span along the front, which in 3D may run on beyond it."""
        nodes = self._body.nodes
        if nodes.mesh.dim == 2:
            return np.ones(nodes.size, dtype=bool)
        across = nodes.points - np.outer(self._along, self._direction)
        points = _gathered(nodes, cracked)
        points -= np.outer(points @ self._direction, self._direction)
        position = across @ np.linalg.eigh(np.cov(points.T, bias=True))[1][:, -1]
        first = smallest(nodes.comm, position[self.inside])
        last = largest(nodes.comm, position[self.inside], -np.inf)
        return np.asarray(np.abs(position - position.clip(first, last)) <= TOLERANCE * nodes.extent)


def _slit_tips(nodes: Nodes, corners: Indices, normals: Floats) -> Mask:
    """The nodes where the surface folds back: the unit normals round them all but cancel."""
    sums = np.zeros((nodes.size, nodes.mesh.dim + 1))
    np.add.at(sums, corners, np.column_stack([normals, np.ones(len(normals))])[:, None])
    sums = nodes.summed(sums)
    return np.asarray(np.linalg.norm(sums[:, :-1], axis=1) < sums[:, -1] / 2)


def _gathered(nodes: Nodes, chosen: Mask) -> Floats:
    """The points of these nodes, from all ranks."""
    return np.concatenate(nodes.comm.allgather(nodes.points[: nodes.owned][chosen[: nodes.owned]]))
