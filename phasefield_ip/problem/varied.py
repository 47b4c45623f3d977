"""Material constants by their keys in a case file, such as `material.0.toughness`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..errors import InputError
from ..user_input.validation import suggestion
from .material import Material
from .problem import Problem


def _located(problem: Problem, key: str) -> dict[int, tuple[str, str, float]]:
    """By material: the constant's name, that within a hardening law or else "", and its value."""
    table, position, name, inner, *_ = [*str(key).split(".", 3), "", "", ""]
    count = len(problem.materials)
    if table != "material" or position not in ("all", *map(str, range(count))):
        raise InputError(
            f"{key!r} cannot be varied: name a constant as in material.0.toughness, with a "
            f"position from 0 to {count - 1}, or all"
        )
    if name not in (known := [*Material.__dataclass_fields__, *problem.declared_constants]):
        raise InputError(f"{key} cannot be varied: unknown key {name!r}{suggestion(name, known)}")
    found = {}
    for index in range(count) if position == "all" else [int(position)]:
        value = getattr(problem.materials[index], name, None)
        if inner:
            value = value.get(inner) if isinstance(value, dict) else None
        if value is not None:
            found[index] = name, inner, value
    values = [value for *_, value in found.values()]
    if not values or not all(isinstance(value, float) for value in values):
        raise InputError(f"{key} cannot be varied: the material must give it as one number")
    if len(set(values)) > 1:
        raise InputError(f"{key} cannot be varied: the materials give it different values")
    if not values[0] and name != "poisson_ratio":
        raise InputError(f"{key} cannot be varied from 0; start it at a value of the right size")
    return found


def values_of(problem: Problem, keys: Sequence[str]) -> dict[str, float]:
    located = [_located(problem, key) for key in keys]
    entries = [(index, *entry[:2]) for found in located for index, entry in found.items()]
    if len(set(entries)) < len(entries):
        raise InputError(f"a constant is named twice among {', '.join(keys)}")
    return {key: next(iter(found.values()))[2] for key, found in zip(keys, located, strict=True)}


def with_values(problem: Problem, values: Mapping[str, float]) -> Problem:
    changes: list[dict] = [{} for _ in problem.materials]
    for key, value in values.items():
        for index, (name, inner, _) in _located(problem, key).items():
            law = changes[index].get(name, problem.materials[index].hardening)
            changes[index][name] = law | {inner: float(value)} if inner else float(value)
    pairs = zip(problem.materials, changes, strict=True)
    return replace(problem, materials=[replace(material, **new) for material, new in pairs])
