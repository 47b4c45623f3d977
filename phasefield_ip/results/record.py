"""A job as the tables of a case file."""

from dataclasses import fields
from typing import Any

from ..fem.boundaries import AXES, Boundary, Displacement, Fix
from ..fem.problem import Problem

MESH = "mesh.msh"

type Table = dict[str, Any]


def case_tables(problem: Problem, **settings: Any) -> Table:
    """`settings` are the dataclasses of the other tables, by table name."""
    return {
        "mesh": {"file": MESH},
        "model": _table(problem.model),
        "material": [_table(material) for material in problem.materials],
        "boundary": [_boundary(boundary, problem.mesh.dim) for boundary in problem.boundaries],
        **{name: _table(value) for name, value in settings.items()},
    }


def _table(instance: Any) -> Table:
    values = {field.name: getattr(instance, field.name) for field in fields(instance)}
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def _boundary(boundary: Boundary, dim: int) -> Table:
    table = {key: value for key, value in _table(boundary).items() if key in ("on", "name")}
    if isinstance(boundary, Fix):
        table["fix"] = list(boundary.components or AXES[:dim])
    elif isinstance(boundary, Displacement):
        table["displacement"] = boundary.vector
    return table
