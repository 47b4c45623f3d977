"""The values of formulas and of Python and DOLFINx functions on a mesh."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem

from ..errors import InputError
from ..runtime.parallel import Floats, Indices, anywhere, together
from ..user_input.formulas import Value, Variables, names_load, number_or_formula, values_at
from .nodes import Nodes

_NO_VARIABLES: Mapping[str, Floats] = {}

_EXTRAPOLATION_DISTANCE = 0.02
"""How far a DOLFINx function is extrapolated beyond its mesh, as a fraction of the body's size. A
refined mesh follows curved boundaries that the user's mesh cuts across."""


def sampled(
    nodes: Nodes,
    value: Value,
    points: Floats,
    load: float,
    what: str,
    variables: Variables = _NO_VARIABLES,
) -> Floats:
    """A value at points in an array of any shape. All ranks raise if it is not finite."""
    flat = points.reshape(-1, points.shape[-1])
    if isinstance(value, float | int):
        return np.full(points.shape[:-1], value * load)
    with together(nodes.comm):
        values = values_at(value, flat, load, variables)
    when = f", at load {load:g}" if names_load(value, variables) else ""
    _check_finite(nodes, values, flat, what, when)
    return values.reshape(points.shape[:-1])


def as_given(
    nodes: Nodes, value: Value, points: Floats, load: float, what: str, variables: Variables
) -> Floats:
    """As `sampled`, for a value that is not multiplied by the load."""
    value = number_or_formula(what, value, variables)
    return sampled(
        nodes, value, points, load if names_load(value, variables) else 1.0, what, variables
    )


def at_cell_centres(
    nodes: Nodes,
    value: Value | fem.Function,
    cells: Indices,
    what: str,
    variables: Mapping[str, Floats] = _NO_VARIABLES,
) -> Floats:
    """A value at the centres of these cells. The `variables` have an entry for each local cell."""
    points = nodes.cell_centres[cells]
    if not isinstance(value, fem.Function):
        own = {name: values[cells] for name, values in variables.items()}
        return sampled(nodes, value, points, 1.0, what, own)
    space = fem.functionspace(nodes.mesh.domain, ("DG", 0))
    interpolate(nodes, value, target := fem.Function(space))
    values = np.asarray(target.x.array[space.dofmap.list[cells, 0]])
    _check_finite(nodes, values, points, what)
    return values


def interpolate(nodes: Nodes, source: fem.Function, target: fem.Function) -> None:
    """Interpolate a function of any mesh on all local cells of this one."""
    if source.function_space.mesh is nodes.mesh.domain:
        target.interpolate(source)
        return
    cells, spaces = (
        np.arange(len(nodes.of_cells), dtype="i4"),
        (target.function_space, source.function_space),
    )
    data = fem.create_interpolation_data(*spaces, cells, _EXTRAPOLATION_DISTANCE * nodes.extent)
    target.interpolate_nonmatching(source, cells, data)


def _check_finite(nodes: Nodes, values: Floats, points: Floats, what: str, when: str = "") -> None:
    if anywhere(nodes.comm, undefined := ~np.isfinite(values)):
        position = nodes.position_of(points[undefined])
        raise InputError(f"{what} is not a finite number at {position}{when}")
