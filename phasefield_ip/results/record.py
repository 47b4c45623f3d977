"""A job as the tables of a case file."""

from dataclasses import fields
from typing import Any

from ..problem.boundaries import Boundary, Fix, Rigid, Roller, Unbreakable, Vector
from ..problem.heat import Convection
from ..problem.places import AXES
from ..problem.problem import Problem

CASE, MESH = "case.toml", "mesh.msh"
PYTHON_FUNCTION = "the Python function"

type Table = dict[str, Any]


def case_tables(problem: Problem, **settings: Any) -> Table:
    """`settings` are the dataclasses of the other tables, by table name."""
    return {
        "mesh": {"file": MESH},
        **({"adaptivity": _table(problem.adaptivity)} if problem.adaptivity else {}),
        "model": _table(problem.model),
        "material": [_table(material) for material in problem.materials],
        "boundary": [_boundary(boundary, problem.mesh.dim) for boundary in problem.boundaries],
        **({"crack": [_table(crack) for crack in problem.cracks]} if problem.cracks else {}),
        **({"gauge": [_table(gauge) for gauge in problem.gauges]} if problem.gauges else {}),
        **({"temperature": _table(problem.temperature)} if problem.temperature else {}),
        **{name: _table(value) for name, value in settings.items()},
    }


def _table(instance: Any) -> Table:
    values = {field.name: getattr(instance, field.name) for field in fields(instance)}
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if callable(value):
        return f"{PYTHON_FUNCTION} {getattr(value, '__qualname__', type(value).__name__)}"
    return value


def _boundary(boundary: Boundary, dim: int) -> Table:
    if isinstance(boundary, Rigid):
        return _table(boundary) | {boundary.key: True}
    table = {
        key: value for key, value in _table(boundary).items() if key in ("on", "name", "amplitude")
    }
    if isinstance(boundary, Unbreakable):
        return table | {boundary.key: False}
    if isinstance(boundary, Fix):
        return table | {boundary.key: list(boundary.components or AXES[:dim])}
    if isinstance(boundary, Convection):
        film = {"coefficient": boundary.coefficient, "temperature": _plain(boundary.temperature)}
        return table | {boundary.key: film}
    if isinstance(boundary, Roller):
        return table | {boundary.key: _plain(boundary.normal) or True}
    value = boundary.vector if isinstance(boundary, Vector) else getattr(boundary, boundary.key)
    return table | {boundary.key: _plain(value)}
