"""The blocks of unknowns of an objective: one at each node, and one on each edge with a mode.

All blocks are equally wide, which keeps the matrices fast. An edge's block is fixed at 0 in the
columns of the fields that stay linear.
"""

from functools import cached_property

import numpy as np

from ..runtime.parallel import Floats, Indices, Mask, total
from .edge_modes import padded
from .nodes import Nodes

_SLIVER, _FEW = 10.0, 0.15
"""The aspect ratio above which a cell is a sliver, and the share of the blocks that is few."""


class Blocks:
    """Local rows are the local nodes, then the local edges, then a spare for edges with no mode.

    A rank's part of a vector of unknowns has its `owned_rows`, in that order.
    """

    def __init__(self, nodes: Nodes, *, with_modes: bool) -> None:
        self.nodes, self.edges, self.comm = nodes, nodes.edges, nodes.comm
        self.with_modes = with_modes and self.edges.exist
        self.size, self.owned_rows = nodes.size, np.arange(nodes.owned)
        if self.with_modes:
            self.size += self.edges.size + 1
            self.owned_rows = np.append(self.owned_rows, nodes.size + np.arange(self.edges.owned))
        self.owned = len(self.owned_rows)

    def of_cells(self, cells: Indices) -> Indices:
        corners = self.nodes.of_cells[cells]
        if not self.with_modes:
            return corners
        return np.hstack([corners, self.nodes.size + self.edges.of_cells[cells]])

    def summed(self, shares: Floats) -> Floats:
        if not self.with_modes:
            return self.nodes.summed(shares)
        at_nodes, on_edges = shares[: self.nodes.size], shares[self.nodes.size : -1]
        return np.concatenate([self.nodes.summed(at_nodes), padded(self.edges.summed(on_edges))])

    def marked(self, rows: Indices) -> Mask:
        marks = np.zeros(self.size)
        marks[rows] = 1
        return self.summed(marks) > 0

    def touching(self, nodes: Mask) -> Mask:
        """The local blocks of these nodes and of their edges."""
        if not self.with_modes:
            return nodes
        return np.concatenate([nodes, nodes[self.edges.ends].any(axis=1), [False]])

    @cached_property
    def of_slivers(self) -> Mask:
        """The owned blocks of a mesh's few flat cells; none if they are many, as in a plate."""
        slivers = np.flatnonzero(self.nodes.aspect_ratios > _SLIVER)
        marked = self.marked(self.of_cells(slivers))[self.owned_rows]
        return marked & (total(self.comm, marked) < _FEW * self.comm.allreduce(self.owned))

    @cached_property
    def _counts(self) -> Indices:
        """The owned nodes and the owned edges of each rank."""
        return np.array(self.comm.allgather((self.nodes.owned, self.owned - self.nodes.owned)))

    def numbers_of_nodes(self, global_nodes: Indices) -> Indices:
        """The global numbers of these nodes' blocks. The edges of earlier ranks come before."""
        nodes, edges = self._counts.T
        ranks = np.searchsorted(np.cumsum(nodes), global_nodes, side="right")
        return np.asarray(global_nodes + (np.cumsum(edges) - edges)[ranks])

    def are_nodes(self, numbers: Indices) -> Mask:
        """Whether the blocks with these global numbers are those of nodes, and not of edges."""
        return np.searchsorted(np.cumsum(self._counts), numbers, side="right") % 2 == 0

    @property
    def first(self) -> int:
        """The global number of this rank's first block."""
        return int(self._counts[: self.comm.rank].sum())
