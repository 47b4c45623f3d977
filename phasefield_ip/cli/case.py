"""The case file: a thin layer over the Python objects."""

import re
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import InputError, Notice
from ..mesh.mesh import Mesh
from ..mesh.readers import read_mesh
from ..mesh.specimens import SPECIMENS, specimen
from ..problem.boundaries import (
    BodyForce,
    Boundary,
    Displacement,
    Fix,
    LoadEntry,
    Pressure,
    Rigid,
    Roller,
    Traction,
    Unbreakable,
    Vector,
)
from ..problem.hardening import read_hardening
from ..problem.loading import Loading
from ..problem.material import Material
from ..problem.output import OutputSettings
from ..problem.places import AXES
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..problem.terms import REGISTERED, check_variables
from ..results.record import TERM, Table, table_classes
from ..runtime.parallel import on_root
from ..user_input.paths import FileFinder
from ..user_input.validation import choice, flag, suggestion
from .case_text import CaseText, read_case_text

EXAMPLES = Path(__file__).parent.parent / "examples"

_GRIP_KEYS = ("center", "rotation", "force", "moment")
_PYTHON_ONLY = ("degradation", "dissipation")


def _actions() -> dict[str, Any]:
    """By key, the kinds of boundary that take one value."""
    kinds: list[type[Boundary]] = [Fix, Displacement, Traction, Pressure, BodyForce]
    kinds += [kind for term in REGISTERED for kind in term.boundary_types]
    return {kind.key: kind for kind in kinds}


def case_keys() -> dict[str, tuple[str, ...]]:
    """By table, with those that the registered terms add."""
    supports = (Roller.key, Rigid.key, *_GRIP_KEYS, Unbreakable.key)
    return {
        "mesh": ("file", "tags", "axes", "specimen", "cell_size"),
        "boundary": ("name", "on", "amplitude", *_actions(), *supports),
        **{
            name: tuple(key for key in signature(kind).parameters if key not in _PYTHON_ONLY)
            for name, kind in table_classes().items()
        },
    }


@dataclass(frozen=True)
class Case:
    problem: Problem
    loading: Loading
    solver: Solver
    output: OutputSettings


def read_case(path: Path, overrides: Sequence[str] = (), comm: MPI.Comm = MPI.COMM_WORLD) -> Case:
    text = on_root(comm, lambda: read_case_text(path, overrides))
    try:
        return _build(text, path.parent, comm)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _build(text: CaseText, folder: Path, comm: MPI.Comm) -> Case:
    def entries[T](name: str, build: Callable[[str, Table], T]) -> list[T]:
        tables = text.tables.get(name, [])
        if not isinstance(tables, list):
            return [_read_table(text, name, name, tables, build)]
        return [_read_table(text, name, f"{name}.{i}", t, build) for i, t in enumerate(tables)]

    def single[T](name: str, build: Callable[[str, Table], T]) -> T:
        return _read_table(text, name, name, text.tables.get(name, {}), build)

    if TERM in text.tables:
        raise InputError(
            "it records a term that was written in Python, and a case file does not hold "
            "its code; run the script that made this file, with resume=True to continue"
        )
    _check_keys(text.tables, case_keys())
    for head in ("[mesh]", "[[material]]", "[[boundary]]", "[loading]"):
        if head.strip("[]") not in text.tables:
            raise InputError(f"there is no {head} table")
    accuracy, model, loading, solver, output = (
        single(name, _instance) for name in ("accuracy", "model", "loading", "solver", "output")
    )
    adaptive, finder = "adaptivity" in text.tables, FileFinder()

    def find(given: str) -> Path:
        return finder.find(given, [folder]) or folder / given.strip().replace("\\", "/")

    problem = Problem(
        materials=entries("material", lambda _, table: _material(table, find, output, comm)),
        boundaries=[boundary for some in entries("boundary", _boundaries) for boundary in some],
        cracks=entries("crack", _instance),
        gauges=entries("gauge", _instance),
        model=model,
        accuracy=accuracy,
        **{name: single(name, _instance) for name in Problem.added_keys() if name in text.tables},
        adaptivity=single("adaptivity", _instance) if adaptive else None,
        mesh=single("mesh", lambda _, table: _mesh(table, find, comm, adaptive=adaptive)),
    )
    single("output", lambda *_: output.check_units(problem))
    for notice in finder.notices:
        warnings.warn(notice, Notice, stacklevel=1)
    return Case(problem, loading, solver, output)


def _read_table[T](
    text: CaseText, name: str, label: str, table: Any, build: Callable[[str, Table], T]
) -> T:
    """Build one table; an error names the line of the key that it mentions first."""
    try:
        _check_keys(table, case_keys()[name])
        return build(name, table)
    except InputError as error:
        keys = [word for word in re.findall(r"[\w-]+", str(error)) if (label, word) in text.lines]
        line = text.lines.get((label, keys[0] if keys else ""))
        raise InputError(f"{f'line {line}, ' if line else ''}[{label}]: {error}") from None


def _check_keys(table: Any, known: Collection[str]) -> None:
    if not isinstance(table, dict):
        raise InputError(f"expected one table with the keys {', '.join(known)}; found {table!r}")
    for key in table:
        if key not in known:
            homes = [name for name, keys in case_keys().items() if key in keys]
            hint = f"; it belongs in [{homes[0]}]" if homes else suggestion(key, known)
            raise InputError(f"unknown key {key!r}{hint or '; the keys are ' + ', '.join(known)}")


def _instance(name: str, table: Table) -> Any:
    kind = table_classes()[name]
    for key, parameter in signature(kind).parameters.items():
        if parameter.default is parameter.empty and key not in table:
            raise InputError(f"{key} is missing")
    return kind(**table)


def _material(
    table: Table, find: Callable[[str], Path], output: OutputSettings, comm: MPI.Comm
) -> Material:
    if isinstance(file := table.get("hardening"), str):
        modulus = table.get("young_modulus")
        points = on_root(comm, lambda: read_hardening(find(file), modulus, output.units))
        table = table | {"hardening": points}
    material = Material(**table)
    check_variables(material.constants, [term() for term in REGISTERED])
    return material


def _boundaries(_: str, table: Table) -> list[Boundary]:
    if "on" not in table and table.keys() - {"name", "amplitude", BodyForce.key}:
        raise InputError("on is missing")
    made: list[Boundary] = []
    if flag(Rigid.key, table.get(Rigid.key, False)):
        made.append(_rigid(table))
        table = {key: value for key, value in table.items() if key not in ("fix", "displacement")}
    elif given := [key for key in _GRIP_KEYS if key in table]:
        raise InputError(f"{given[0]} needs rigid = true in the same entry")
    if (normal := table.get(Roller.key, False)) is not False:
        made.append(Roller(table["on"], None if normal is True else normal, name=table.get("name")))
    for key in (key for key in table if key in _actions()):
        kind, value = _actions()[key], table[key]
        shared: Table = {"name": table.get("name")}
        if kind is not Fix:
            shared["amplitude"] = table.get("amplitude")
        if not issubclass(kind, Vector):
            made.append(kind.from_case(table["on"], value, **shared))
            continue
        if isinstance(value, dict) and len({axis.lower() for axis in value}) == len(value):
            value = {axis.lower(): component for axis, component in value.items()}
        _check_keys(value, AXES)
        made.append(kind(table.get("on"), **shared, **value))
    if not flag(Unbreakable.key, table.get(Unbreakable.key, True)):
        made.append(Unbreakable(table["on"], name=table.get("name")))
    if "amplitude" in table and not any(isinstance(entry, LoadEntry) for entry in made):
        raise InputError("amplitude needs a displacement or a force in the same entry")
    if not made:
        raise InputError(
            f"give one of {', '.join(_actions())}, roller, rigid, or breakable = false"
        )
    return made


def _rigid(table: Table) -> Rigid:
    given = {key: table.get(key) for key in ("name", "amplitude", "displacement", *_GRIP_KEYS)}
    if "fix" in table:
        fixed = dict.fromkeys(Fix(table["on"], table["fix"]).components or (), 0.0)
        moved = Rigid(table["on"], displacement=given["displacement"]).displacement or {}
        if both := [axis for axis in fixed if moved.get(axis)]:
            raise InputError(f"fix and displacement contradict each other in {both[0]}")
        given["displacement"] = {**fixed, **moved}
    return Rigid(table["on"], **given)


def _mesh(table: Table, find: Callable[[str], Path], comm: MPI.Comm, *, adaptive: bool) -> Mesh:
    if ("file" in table) == ("specimen" in table):
        raise InputError("give either file or specimen")
    if "specimen" in table:
        for key in sorted({"tags", "axes"} & set(table)):
            raise InputError(f"{key} applies to a file, not to a built-in specimen")
        name = choice("specimen", table["specimen"], list(SPECIMENS))
        default = SPECIMENS[name].coarse_size if adaptive else None
        return specimen(name, cell_size=table.get("cell_size", default), comm=comm)
    if "cell_size" in table:
        raise InputError("cell_size applies to a built-in specimen, not to a file")

    def found(key: str, given: Any) -> Path:
        if not isinstance(given, str) or "\0" in given:
            raise InputError(f"{key} must be a path in quotes, not {given!r}")
        return on_root(comm, lambda: find(given))

    tags = table.get("tags", [])
    return read_mesh(
        found("file", table["file"]),
        tags=[found("tags", given) for given in (tags if isinstance(tags, list) else [tags])],
        axes=table.get("axes"),
        comm=comm,
    )
