"""A job as the tables of a case file."""

from typing import Any

from ..problem.boundaries import Boundary, Fix, Rigid
from ..problem.places import AXES
from ..problem.problem import Problem
from ..problem.terms import given_keys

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
        **{name: _table(table) for name, table in problem.added.items()},
        **{name: _table(value) for name, value in settings.items()},
    }


def _table(instance: Any) -> Table:
    return {name: _plain(value) for name, value in given_keys(instance).items()}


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
    if isinstance(boundary, Fix):
        return table | {boundary.key: list(boundary.components or AXES[:dim])}
    return table | {boundary.key: _plain(boundary.case_value())}
