"""An energy as a function of some of the fields."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from dolfinx import fem

from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Mask, anywhere, total
from ..runtime.short_rows import copy_rows
from .assembler import Inputs
from .constraints import DerivedField
from .derivatives import Derivatives, ready
from .edge_modes import EDGE_MODES
from .substitution import Tangent
from .turns import ROTATIONS, without_remainders
from .variables import Point


@dataclass
class Evaluation:
    """The cached energy and gradient at the latest point, which a line search asks for again.

    Objectives of the same energy and inputs may share one.
    """

    x: Floats | None = None
    fields: Point = field(default_factory=dict)
    value: float | None = None
    gradient: Floats | None = None
    tangent: Tangent = field(default_factory=lambda: Tangent({}, []))


def with_derived(point: Point, derived: Sequence[DerivedField], others: Inputs) -> Point:
    return point | {each.name: each.of({**others, **point}) for each in derived}


class Objective:
    """The energy less the work of the nodal `forces` on each field, with the other fields as in
    `point`.

    Its vectors have the owned nodes one after another, each with all its components, and then the
    owned edges that have a mode. For a field with ties, they hold the unknowns y of
    `constraints.py`.
    """

    is_local = True
    """Whether the energy is a sum over the cells."""
    _last_pressures: Point | None = None

    def __init__(
        self,
        derivatives: Derivatives,
        point: Point,
        parameters: Inputs,
        forces: Point,
        latest: Evaluation | None = None,
    ) -> None:
        self._latest, self._ties = latest or Evaluation(), derivatives.substitution.ties
        self.derivatives, self.names, self.point = derivatives, derivatives.names, point
        self.nodes, self.blocks = derivatives.assembler.nodes, derivatives.blocks
        self.comm, self.width = self.nodes.comm, derivatives.width
        self.inputs: Inputs = {**parameters, **with_derived(point, derivatives.derived, parameters)}
        forces = dict.fromkeys(self.names, np.zeros((self.nodes.owned, 1))) | forces
        for name, ties in self._ties.items():
            nodal = np.broadcast_to(forces[name], (self.nodes.owned, point[name].shape[1]))
            forces[name] = nodal + ties.to_masters(nodal)
        self.forces = self.pack(forces)

    def pack(self, values: Point, fill: float = 0.0) -> Floats:
        """Join arrays with one row a node, one for each field, into a vector. An edge's entries
        are the `EDGE_MODES` where there are any, and else the `fill`."""
        rows, owned = np.empty((self.blocks.owned, self.width)), self.nodes.owned
        for name, columns in self.derivatives.columns.items():
            copy_rows(rows[:owned, columns], values[name][:owned])
        rows[owned:] = fill
        if self.blocks.with_modes and EDGE_MODES in values:
            self.modes_in(rows)[:] = values[EDGE_MODES][: len(rows) - owned]
        return rows.ravel()

    def unpack(self, vector: Floats) -> Point:
        """Views of a vector's entries at the nodes, by field."""
        rows = vector.reshape(-1, self.width)[: self.nodes.owned]
        return {name: rows[:, columns] for name, columns in self.derivatives.columns.items()}

    def modes_in(self, vector: Floats) -> Floats:
        """A view of a vector's edge modes."""
        columns = self.derivatives.columns.get(self.derivatives.with_modes or "", slice(0))
        return vector.reshape(-1, self.width)[self.nodes.owned :, columns]

    def rows_of(self, *names: str) -> Mask:
        """The entries of a vector that belong to these fields, with their edge modes."""
        rows = np.zeros((self.blocks.owned, self.width), dtype=bool)
        for name in names:
            blocks = slice(None if name == self.derivatives.with_modes else self.nodes.owned)
            rows[blocks, self.derivatives.columns.get(name, slice(0))] = True
        return rows.ravel()

    @cached_property
    def start(self) -> Floats:
        """The vector of unknowns at `point`."""
        return self.vector_of(self.point)

    def vector_of(self, point: Point) -> Floats:
        owned, turns = self.nodes.owned, self.derivatives.substitution.turns
        for name in {name for name, _ in turns}:
            near = np.asarray(self.inputs.get(ROTATIONS, ()))
            point = point | {name: without_remainders([t for _, t in turns], point[name], near)[0]}
        unknowns = {name: ties.unknowns(point[name][:owned]) for name, ties in self._ties.items()}
        return self.pack(point | unknowns)

    def nodal_residual(self, gradient: Floats, name: str) -> Floats:
        """The derivative by a field's value at each owned node, tied or not."""
        residual = self.unpack(gradient)[name]
        return self._ties[name].nodal_forces(residual) if name in self._ties else residual

    def point_at(self, x: Floats) -> Point:
        """The point, with this objective's fields taken from `x`."""
        return self.point | self._ghosted(x)[0]

    def starting_at(self, x: Floats) -> "Objective":
        moved = copy(self)
        moved.point, moved.start = self.point_at(x), x
        return moved

    def with_lagging_pressures(self) -> "Objective":
        """A copy for Newton's method, whose Hessian is exact only once the pressures have settled.

        A straight step changes J to second order, and a high bulk modulus turns that into pressures
        that would buckle the softest cells. They seldom outlast an iteration. So the term
        p ∂²J takes the smaller of the last two pressures, or 0 if their signs differ.
        """
        lagging = copy(self)
        lagging._last_pressures = {}
        return lagging

    def _ghosted(self, x: Floats) -> tuple[Point, list[Floats]]:
        """The fields, and the parameters of the turns."""
        vector, owned = self.derivatives.vector, self.nodes.owned
        rows = vector.array.reshape(-1, vector.block_size)
        rows[:owned, : self.width] = x.reshape(-1, self.width)[:owned]
        point = {name: rows[:, columns] for name, columns in self.derivatives.columns.items()}
        for name, ties in self._ties.items():
            point[name][:owned] += ties.from_masters(point[name][:owned])
        turns = self.derivatives.substitution.turns
        parameters = [turn.parameters(point[name]) for name, turn in turns]
        for (name, turn), each in zip(turns, parameters, strict=True):
            point[name][turn.nodes] += turn.remainder(each)
        vector.scatter_forward()
        point = {name: copy_rows(np.empty(part.shape), part) for name, part in point.items()}
        if self.blocks.with_modes:
            point[EDGE_MODES] = self.nodes.edges.with_ghosts(self.modes_in(x))
        return point, parameters

    def _evaluation_at(self, x: Floats) -> Evaluation:
        latest = self._latest
        if latest.x is None or anywhere(self.comm, not np.array_equal(x, latest.x)):
            fields, parameters = self._ghosted(x)
            latest.fields = with_derived(fields, self.derivatives.substitution.derived, self.inputs)
            latest.tangent = Tangent({**self.inputs, **fields}, parameters)
            latest.x, latest.value, latest.gradient = x.copy(), None, None
        return latest

    def _inputs_at(self, x: Floats) -> Inputs:
        return {**self.inputs, **self._evaluation_at(x).fields}

    def _derivative_inputs(self, x: Floats) -> Inputs:
        return self._inputs_at(x)

    def value(self, x: Floats) -> float:
        if (known := self._evaluation_at(x)).value is None:
            forms = ready(self.derivatives.value, self._inputs_at(x))
            stored = sum(fem.assemble_scalar(form, coeffs=packed) for form, packed in forms)
            known.value = total(self.comm, stored - self.forces @ x)
        return known.value

    def gradient(self, x: Floats) -> Floats:
        if (known := self._evaluation_at(x)).gradient is None:
            known.gradient = self._assemble_gradient(x)
        return known.gradient.copy()

    def _assemble_gradient(self, x: Floats) -> Floats:
        forms = ready(self.derivatives.gradient, self._derivative_inputs(x))
        rows = self.derivatives.assemble_gradient(forms)
        rows = self.derivatives.substitution.pull_back(rows, self._latest.tangent)
        return np.asarray(rows.ravel() - self.forces)

    def hessian(self, x: Floats) -> Hessian:
        if not self.derivatives.substitution.is_linear:
            self.gradient(x)
        inputs, at = self._derivative_inputs(x), self._latest.tangent
        if (last := self._last_pressures) is not None:
            self._last_pressures = now = at.of_curvature
            lasting = {n: np.median([p, last.get(n, 0 * p), 0 * p], axis=0) for n, p in now.items()}
            at = replace(at, of_curvature=lasting)
        return Hessian(self.derivatives.assemble_hessian(inputs, at, self._changing(x)))

    def _changing(self, x: Floats) -> Mask | None:
        """The local nodes outside whose cells the Hessian is always the same, if that is known."""
        return None
