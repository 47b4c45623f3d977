"""Whether a job continues the one in a results folder."""

import hashlib
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh.data import MeshData
from ..problem.problem import Problem
from .record import CASE, PYTHON_FUNCTION, TERM, Table, plain, table_classes

_PHYSICS = ("model", "material", "boundary", "crack")

IF_NOT_STORED = "if_not_stored"
"""The key, in a field's metadata, of the value to assume where a stored job lacks that field, if
that is not its default."""

_LISTED = 4
"""The number of changes that a message lists, so that it stays readable."""


def identity(tables: Table, mesh: MeshData, *, implied: bool = False) -> dict[str, Any]:
    """What must not change on resuming: `as_given`, the mesh, the physics, the scheme's history
    variables, what each gauge measures, and a cycle that is skipped.

    An `as_given` that was only `implied` is left out, which implies it again on resuming.
    """
    as_given = tables["accuracy"]["as_given"]
    groups = sorted((g for g in mesh.groups if len(g.members)), key=lambda g: (g.label, g.dim))
    members = [g.members if g.dim == mesh.dim else np.sort(g.members, axis=1) for g in groups]
    irreversibility = tables["solver"]["irreversibility"].replace("active-set", "interior-point")
    return {
        **({} if implied else {"accuracy": {"as_given": as_given}}),
        "mesh": {
            "nodes": len(mesh.points),
            "cells": len(mesh.cells),
            "coordinates": _digest(mesh.points.astype("<f8")),
            "connectivity": _digest(mesh.cells.astype("<i8")),
            "groups": _digest(*(rows.astype("<i8") for rows in members)),
        },
        **{name: tables.get(name, []) for name in _PHYSICS},
        **({TERM: tables[TERM]} if TERM in tables else {}),
        **({"gauge": {g["name"]: g for g in tables["gauge"]}} if "gauge" in tables else {}),
        **{name: tables[name] for name in Problem.added_keys() if name in tables},
        # Its cell size may change, like the target, as when memory has run short.
        **({"adaptivity": "on"} if as_given and "adaptivity" in tables else {}),
        "solver": {"irreversibility": irreversibility},
        **_skipped_cycle(tables),
    }


def _skipped_cycle(tables: Table) -> dict[str, Any]:
    """The load cycle of a run with cycle jumps, whose rows show only one load of each cycle."""
    loading = tables.get("loading", {})
    if not loading.get("cycle_jump"):
        return {}
    return {"loading": {key: loading[key] for key in ("path", "step", "time") if key in loading}}


def with_stored_cycle(job: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The job with the load cycle of the folder's case file, if its checkpoint records none."""
    with suppress(OSError, ValueError):
        return _skipped_cycle(tomllib.loads((folder / CASE).read_text("utf-8-sig"))) | job
    return job


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]


def without_function_names(job: dict[str, Any]) -> dict[str, Any]:
    """The job without the names of its Python functions, which are compared by their values."""
    return job | {name: _unnamed(job[name]) for name in ("model", TERM) if name in job}


def _unnamed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unnamed(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_unnamed, value))
    return "a Python function" if str(value).startswith(PYTHON_FUNCTION) else value


def with_absent_keys(job: dict[str, Any]) -> dict[str, Any]:
    """The job with defaults for the keys that it lacks, since its release did not have them."""
    job = {"accuracy": {"as_given": True}} | job
    filled = dict(job)
    for name, kind in table_classes().items():
        values = {f.name: f.metadata.get(IF_NOT_STORED, f.default) for f in fields(kind)}
        absent = {key: plain(v) for key, v in values.items() if v is not MISSING and v is not None}
        if name == "gauge" and name in job:
            filled[name] = {key: absent | entry for key, entry in job[name].items()}
        elif isinstance(job.get(name), list):
            filled[name] = [absent | entry for entry in job[name]]
        elif isinstance(job.get(name), dict):
            filled[name] = absent | job[name]
    return filled


def check_same_job(stored: dict[str, Any], given: dict[str, Any]) -> None:
    stored, given = ({TERM: []} | with_absent_keys(job) for job in (stored, given))
    if stored["accuracy"] != given["accuracy"]:
        # The other changes may only follow from this one.
        stored, given = ({"accuracy": job["accuracy"]} for job in (stored, given))
    # Gauges may come and go, but one column must not hold the readings of two.
    kept = [name for name in stored.get("gauge", {}) if name in given.get("gauge", {})]
    stored, given = (job | {"gauge": {n: job["gauge"][n] for n in kept}} for job in (stored, given))
    if not ("loading" in stored and "loading" in given):
        # The load control then compares the stored rows with the loading.
        stored, given = (job | {"loading": None} for job in (stored, given))
    if changes := list(_changes("", stored, given)):
        more = f", and {len(changes) - _LISTED} more" if len(changes) > _LISTED else ""
        raise InputError(f"the job has changed: {'; '.join(changes[:_LISTED])}{more}")


def _changes(key: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(f"{key}.{name}".lstrip("."), old.get(name), new.get(name))
    elif key in (*_PHYSICS, TERM) and len(old) != len(new):
        yield f"it had {len(old)} {key} entries and has {len(new)}"
    elif key in (*_PHYSICS, TERM):
        yield from _changes(key, dict(enumerate(old)), dict(enumerate(new)))
    elif key.endswith(".amplitude") and isinstance(old, list) and isinstance(new, list):
        # A path that has grown has more points.
        if new[: len(old)] != old:
            yield f"{key} was {old} and is {new}"
    elif old != new:
        was, now = ("not set" if value is None else repr(value) for value in (old, new))
        yield f"{key} was {was} and is {now}"
