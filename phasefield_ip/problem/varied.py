"""Constants by their keys, such as `material.0.toughness` or `term.0.stiffness`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import InputError
from ..user_input.validation import suggestion
from .material import Material
from .problem import Problem
from .terms import given_keys


class _Constant(NamedTuple):
    table: str
    position: int
    name: str
    inner: str
    """The constant's name within a hardening law, or else empty."""


def _located(problem: Problem, key: str) -> dict[_Constant, float]:
    """The constants that a key stands for, with their values."""
    table, position, name, inner, *_ = [*str(key).split(".", 3), "", "", ""]
    entries = _constants(problem, table)
    if position not in ("all", *map(str, range(len(entries)))) or not entries:
        terms = f"; or as in term.0.stiffness, up to {len(problem.terms) - 1}" * bool(problem.terms)
        raise InputError(
            f"{key!r} cannot be varied: name a constant as in material.0.toughness, with a "
            f"position from 0 to {len(problem.materials) - 1}, or all{terms}"
        )
    if name not in (known := [*Material.__dataclass_fields__, *problem.declared_constants]):
        raise InputError(f"{key} cannot be varied: unknown key {name!r}{suggestion(name, known)}")
    if table == "term" and all(name in material.added for material in problem.materials):
        raise InputError(f"{key} has no effect, as each material gives its own {name}; vary that")
    found = {}
    for index in range(len(entries)) if position == "all" else [int(position)]:
        value = entries[index].get(name)
        if inner:
            value = value.get(inner) if isinstance(value, dict) else None
        if value is not None:
            found[_Constant(table, index, name, inner)] = value
    values = list(found.values())
    if not values or not all(isinstance(value, float) for value in values):
        raise InputError(f"{key} cannot be varied: the {table} must give it as one number")
    if len(set(values)) > 1:
        raise InputError(f"{key} cannot be varied: the {table}s give it different values")
    if not values[0] and name != "poisson_ratio":
        raise InputError(f"{key} cannot be varied from 0; start it at a value of the right size")
    return found


def _constants(problem: Problem, table: str) -> list[dict[str, Any]]:
    if table == "term":
        return [term.constant_values for term in problem.terms]
    return list(map(given_keys, problem.materials)) if table == "material" else []


def values_of(problem: Problem, keys: Sequence[str]) -> dict[str, float]:
    located = [_located(problem, key) for key in keys]
    if len(set().union(*located)) < sum(map(len, located)):
        raise InputError(f"a constant is named twice among {', '.join(keys)}")
    return {key: next(iter(found.values())) for key, found in zip(keys, located, strict=True)}


def with_values(problem: Problem, values: Mapping[str, float]) -> Problem:
    changes: list[dict] = [{} for _ in problem.materials]
    terms = list(problem.terms)
    for key, value in values.items():
        for table, index, name, inner in _located(problem, key):
            if table == "term":
                terms[index] = terms[index].with_constant(name, float(value))
                continue
            law = changes[index].get(name, problem.materials[index].hardening)
            changes[index][name] = law | {inner: float(value)} if inner else float(value)
    materials = [replace(old, **new) for old, new in zip(problem.materials, changes, strict=True)]
    return replace(problem, materials=materials, terms=terms)
