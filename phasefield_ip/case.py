"""The case file: a thin layer over the Python objects."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .case_text import apply_override, read_tables
from .errors import InputError
from .fem.boundaries import AXES, Boundary, Displacement, Fix
from .fem.problem import Problem
from .loading import Loading
from .mesh.mesh import Mesh
from .mesh.readers import read_mesh
from .mesh.specimens import specimen
from .model.material import Material
from .model.options import Model
from .parallel import on_root
from .results.record import Table
from .results.settings import OutputSettings
from .schemes.settings import Solver
from .validation import suggestion

EXAMPLES = Path(__file__).parent / "examples"

_ACTIONS = ("fix", "displacement")
_CLASSES: dict[str, Any] = {
    "model": Model,
    "material": Material,
    "loading": Loading,
    "solver": Solver,
    "output": OutputSettings,
}
KEYS: dict[str, tuple[str, ...]] = {
    "mesh": ("file", "specimen", "cell_size"),
    "boundary": ("name", "on", *_ACTIONS),
    **{name: tuple(field.name for field in fields(kind)) for name, kind in _CLASSES.items()},
}


@dataclass(frozen=True)
class Case:
    problem: Problem
    loading: Loading
    solver: Solver
    output: OutputSettings


def read_case(path: Path, overrides: Sequence[str] = (), comm: MPI.Comm = MPI.COMM_WORLD) -> Case:
    tables = on_root(comm, lambda: read_tables(path))
    for override in overrides:
        apply_override(tables, override)
    with _located(str(path)):
        _check_keys(tables, KEYS)
        for name in ("mesh", "material", "boundary", "loading"):
            if name not in tables:
                brackets = f"[[{name}]]" if name in ("material", "boundary") else f"[{name}]"
                raise InputError(f"there is no {brackets} table")
        model, loading, solver, output = (
            _read_table(name, tables.get(name, {}), _instance)
            for name in ("model", "loading", "solver", "output")
        )
        materials = _read_list("material", tables, _instance)
        boundaries = [b for some in _read_list("boundary", tables, _boundaries) for b in some]
        mesh = _read_table("mesh", tables["mesh"], lambda _, t: _mesh(t, path.parent, comm))
        problem = Problem(mesh=mesh, materials=materials, boundaries=boundaries, model=model)
    return Case(problem, loading, solver, output)


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _check_keys(table: Any, known: Iterable[str]) -> None:
    if not isinstance(table, dict):
        raise InputError(f"expected a table of keys, found {table!r}")
    for key in table:
        if key not in known:
            homes = [name for name, keys in KEYS.items() if key in keys]
            hint = f"; it belongs in [{homes[0]}]" if homes else suggestion(key, known)
            raise InputError(f"unknown key {key!r}{hint or '; the keys are ' + ', '.join(known)}")


def _read_table[T](name: str, table: Any, build: Callable[[str, Table], T], label: str = "") -> T:
    with _located(label or f"[{name}]"):
        _check_keys(table, KEYS[name])
        return build(name, table)


def _read_list[T](name: str, tables: Table, build: Callable[[str, Table], T]) -> list[T]:
    entries = tables.get(name, [])
    entries = entries if isinstance(entries, list) else [entries]
    return [_read_table(name, entry, build, f"{name}.{i}") for i, entry in enumerate(entries)]


def _instance(name: str, table: Table) -> Any:
    for field in fields(_CLASSES[name]):
        if field.default is MISSING and field.name not in table:
            raise InputError(f"{field.name} is missing")
    return _CLASSES[name](**table)


def _boundaries(name: str, table: Table) -> list[Boundary]:
    if "on" not in table:
        raise InputError("on is missing")
    place = {"on": table["on"], "name": table.get("name")}
    made: list[Boundary] = []
    if "fix" in table:
        made.append(Fix(components=table["fix"], **place))
    if "displacement" in table:
        with _located("displacement"):
            _check_keys(table["displacement"], AXES)
        made.append(Displacement(**table["displacement"], **place))
    if not made:
        raise InputError(f"give one of {', '.join(_ACTIONS)}")
    return made


def _mesh(table: Table, folder: Path, comm: MPI.Comm) -> Mesh:
    if ("file" in table) == ("specimen" in table):
        raise InputError("give either file or specimen")
    if "specimen" in table:
        return specimen(table["specimen"], cell_size=table.get("cell_size"), comm=comm)
    if "cell_size" in table:
        raise InputError("cell_size applies to a built-in specimen, not to a file")
    if not isinstance(table["file"], str):
        raise InputError(f"file must be a path in quotes, not {table['file']!r}")
    return read_mesh(folder / table["file"], comm=comm)
