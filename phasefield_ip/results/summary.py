"""`summary.json`: the state of a run at a glance."""

import json
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dolfinx
import petsc4py
import ufl

from ..errors import InputError
from ..version import __version__
from .history import Row

SUMMARY = "summary.json"
FORMAT_VERSION = 1


def summarize(rows: Sequence[Row], status: str, **details: Any) -> dict[str, Any]:
    peak = max(rows, key=lambda row: abs(row["force"]), default={})

    def summed(column: str) -> float:
        return sum(row[column] for row in rows)

    return {
        "format_version": FORMAT_VERSION,
        "status": status,
        "steps": len(rows),
        "peak_force": peak.get("force"),
        "peak_step": peak.get("step"),
        "peak_load": peak.get("load"),
        "iterations": summed("iterations"),
        "factorizations": summed("factorizations"),
        "timings": {
            "total": details.pop("seconds"),
            "solving": summed("seconds"),
            "factorizing": summed("factorization_seconds"),
        },
        **details,
        "versions": {
            "phasefield-ip": __version__,
            "python": platform.python_version(),
            "dolfinx": dolfinx.__version__,
            "ufl": ufl.__version__,
            "petsc4py": petsc4py.__version__,
        },
    }


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        version = int(summary["format_version"])
    except FileNotFoundError:
        raise InputError(f"{folder} is not a results folder: it has no {SUMMARY}") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / SUMMARY} cannot be read: {error!r}") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} has format {version}; upgrade phasefield-ip to open it")
    return summary
