"""An energy as a function of some of the fields."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from dolfinx import fem, la

from ..physics.fields import DAMAGE, DISPLACEMENT, Point
from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Mask, anywhere, total
from ..runtime.short_rows import copy_rows
from .assembler import Inputs
from .averages import Patches
from .derivatives import Derivatives

_BROKEN = 0.9
"""Above this damage, a closed crack is nearly incompressible, and an open one nearly void."""


@dataclass
class Evaluation:
    """What is known of an energy at the latest point, which a line search asks for again.

    Objectives of the same energy and inputs may share one.
    """

    x: Floats | None = None
    fields: Point = field(default_factory=dict)
    value: float | None = None
    gradient: Floats | None = None


def with_dilatation(point: Point, patches: Patches | None) -> Point:
    """The point, with the averaged dilatation that its displacement gives."""
    return point | patches.dilatations(point[DISPLACEMENT]) if patches else point


class Objective:
    """The energy less the work of the nodal `forces`, with the other fields as in `point`.

    Its vectors have the owned nodes one after another, each with all its components. With ties,
    they hold the unknowns y of `ties.py` in place of the displacement.
    """

    is_local = True
    """Whether it is a sum over the cells."""

    def __init__(
        self,
        derivatives: Derivatives,
        point: Point,
        parameters: Inputs,
        forces: Floats,
        latest: Evaluation | None = None,
    ) -> None:
        self._latest = latest or Evaluation()
        self.derivatives, self.names = derivatives, derivatives.names
        self.nodes = derivatives.assembler.nodes
        self.comm, self.width = self.nodes.comm, derivatives.width
        self.point = point
        self.inputs: Inputs = {**parameters, **with_dilatation(point, derivatives.patches)}
        unloaded = np.zeros((len(forces), 1))
        if derivatives.is_tied:
            forces = forces + derivatives.ties.to_masters(forces)
        self.forces = self.pack({n: forces if n == DISPLACEMENT else unloaded for n in self.names})

    def pack(self, nodal: Point) -> Floats:
        """Join arrays with one row a node, one for each field, into a vector."""
        rows = np.empty((self.nodes.owned, self.width))
        for name, columns in self.derivatives.columns.items():
            copy_rows(rows[:, columns], nodal[name][: len(rows)])
        return rows.ravel()

    def unpack(self, vector: Floats) -> Point:
        rows = vector.reshape(-1, self.width)
        return {name: rows[:, columns] for name, columns in self.derivatives.columns.items()}

    def rows_of(self, name: str) -> Mask:
        """The entries of a vector that belong to one field."""
        row = np.zeros(self.width, dtype=bool)
        row[self.derivatives.columns.get(name, slice(0))] = True
        return np.tile(row, self.nodes.owned)

    @cached_property
    def start(self) -> Floats:
        """The vector of the point that this objective was made at."""
        return self.vector_of(self.point)

    def vector_of(self, point: Point) -> Floats:
        if not self.derivatives.is_tied:
            return self.pack(point)
        unknowns = self.derivatives.ties.unknowns(point[DISPLACEMENT][: self.nodes.owned])
        return self.pack(point | {DISPLACEMENT: unknowns})

    def nodal_residual(self, gradient: Floats) -> Floats:
        """The derivative by the displacement of each owned node, tied or not."""
        forces = self.unpack(gradient)[DISPLACEMENT]
        if self.derivatives.is_tied:
            return forces - self.derivatives.ties.to_masters(forces)
        return forces

    def point_at(self, x: Floats) -> Point:
        """The point, with this objective's fields taken from `x`."""
        return self.point | self._ghosted(x)

    def starting_at(self, x: Floats) -> "Objective":
        moved = copy(self)
        moved.point, moved.start = self.point_at(x), x
        return moved

    def _ghosted(self, x: Floats) -> Point:
        derivatives, vector = self.derivatives, self.derivatives.vector
        rows = vector.array.reshape(-1, vector.block_size)
        rows[: self.nodes.owned, : self.width] = x.reshape(-1, self.width)
        point = {name: rows[:, columns] for name, columns in derivatives.columns.items()}
        if derivatives.is_tied:
            owned = point[DISPLACEMENT][: self.nodes.owned]
            owned += derivatives.ties.from_masters(owned)
        vector.scatter_forward()
        return {name: copy_rows(np.empty(part.shape), part) for name, part in point.items()}

    def _evaluation_at(self, x: Floats) -> Evaluation:
        latest = self._latest
        if latest.x is None or anywhere(self.comm, not np.array_equal(x, latest.x)):
            patches = self.derivatives.patches if self.derivatives.varies_dilatation else None
            fields = with_dilatation(self._ghosted(x), patches)
            vars(latest).update(vars(Evaluation(x.copy(), fields)))
        return latest

    def _inputs_at(self, x: Floats) -> Inputs:
        return {**self.inputs, **self._evaluation_at(x).fields}

    def _derivative_inputs(self, x: Floats) -> Inputs:
        return self._inputs_at(x)

    def value(self, x: Floats) -> float:
        if (known := self._evaluation_at(x)).value is None:
            form, coefficients = self.derivatives.value.packed(self._inputs_at(x))
            stored = fem.assemble_scalar(form, coeffs=coefficients)
            known.value = total(self.comm, stored - self.forces @ x)
        return known.value

    def gradient(self, x: Floats) -> Floats:
        if (known := self._evaluation_at(x)).gradient is None:
            known.gradient = self._assemble_gradient(x)
        return known.gradient.copy()

    def _assemble_gradient(self, x: Floats) -> Floats:
        form, coefficients = self.derivatives.gradient.packed(self._derivative_inputs(x))
        vector = self.derivatives.vector
        vector.array[:] = 0
        fem.assemble_vector(vector.array, form, coeffs=coefficients)
        vector.scatter_reverse(la.InsertMode.add)
        derivatives, dim = self.derivatives, self.nodes.mesh.dim
        rows = vector.array.reshape(-1, vector.block_size)[: self.nodes.owned]
        if derivatives.patches and derivatives.varies_dilatation:
            rows[:, :dim] += derivatives.patches.forces(rows[:, self.width :])
        if derivatives.is_tied:
            rows[:, :dim] += derivatives.ties.to_masters(rows[:, :dim])
        return np.asarray(rows[:, : self.width].ravel() - self.forces)

    def hessian(self, x: Floats) -> Hessian:
        inputs = self._derivative_inputs(x)
        matrix = self.derivatives.assemble_hessian(inputs)
        damage = np.asarray(inputs[DAMAGE])[: self.nodes.owned, 0]
        broken = np.repeat(damage > _BROKEN, self.width) if DISPLACEMENT in self.names else None
        return Hessian(matrix, direct_rows=broken)
