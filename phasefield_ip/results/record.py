"""A job as the tables of a case file."""

from dataclasses import fields
from typing import Any

from ..problem.accuracy import Accuracy
from ..problem.adaptivity import Adaptivity
from ..problem.boundaries import Boundary, Fix, Rigid
from ..problem.cracks import Crack
from ..problem.gauges import Gauge
from ..problem.loading import Loading
from ..problem.material import Material
from ..problem.model import Model
from ..problem.output import OutputSettings
from ..problem.places import AXES
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..problem.terms import REGISTERED, given_keys

CASE, MESH = "case.toml", "mesh.msh"
PYTHON_FUNCTION = "the Python function"
TERM = "term"
"""The tables that record the user's own terms. Only the script that has their code can run them."""

type Table = dict[str, Any]


def table_classes() -> dict[str, Any]:
    """The dataclass that each table stands for, by the table's name."""
    return {
        "accuracy": Accuracy,
        "adaptivity": Adaptivity,
        "model": Model,
        "material": Material,
        "crack": Crack,
        "gauge": Gauge,
        **{name: table for term in REGISTERED for name, table in term.tables.items()},
        "loading": Loading,
        "solver": Solver,
        "output": OutputSettings,
    }


def case_tables(problem: Problem, **settings: Any) -> Table:
    """A job's tables. `settings` are the dataclasses of those besides the problem's, by name."""
    terms = [plain(term.settings()) for term in problem.own_terms]
    return {
        "mesh": {"file": MESH},
        "accuracy": {each.name: getattr(problem.accuracy, each.name) for each in fields(Accuracy)},
        **({"adaptivity": _table(problem.adaptivity)} if problem.adaptivity else {}),
        "model": _table(problem.model),
        "material": [_table(material) for material in problem.materials],
        "boundary": [_boundary(boundary, problem.mesh.dim) for boundary in problem.boundaries],
        **({"crack": [_table(crack) for crack in problem.cracks]} if problem.cracks else {}),
        **({"gauge": [_table(gauge) for gauge in problem.gauges]} if problem.gauges else {}),
        **({TERM: terms} if terms else {}),
        **{name: _table(table) for name, table in problem.added.items()},
        **{name: _table(value) for name, value in settings.items()},
    }


def _table(instance: Any) -> Table:
    return {name: plain(value) for name, value in given_keys(instance).items()}


def plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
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
    return table | {boundary.key: plain(boundary.case_value())}
