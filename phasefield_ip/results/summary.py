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
from ..problem.peak import Peak
from ..version import __version__
from .first_crack import first_crack
from .history import Row

SUMMARY = "summary.json"
FORMAT_VERSION = 1


def totals(rows: Sequence[Row], *, has_initial_crack: bool) -> dict[str, Any]:
    peak, cracked = Peak(rows).row, first_crack(rows, has_initial_crack=has_initial_crack)
    return {
        "steps": len(rows),
        **{f"peak_{name}": peak.get(name) for name in ("force", "step", "load")},
        **{f"first_crack_{name}": cracked.get(name) for name in ("force", "step", "load")},
        **{name: _summed(rows, name) for name in ("iterations", "factorizations")},
    }


def _summed(rows: Sequence[Row], column: str) -> float:
    return sum(row[column] for row in rows)


def summarize(
    rows: Sequence[Row],
    status: str,
    error_parts: dict[str, float] | None,
    *,
    has_initial_crack: bool,
    **details: Any,
) -> dict[str, Any]:
    """`error_parts` are shares of the peak force. The summary has them in the force's unit."""
    found = totals(rows, has_initial_crack=has_initial_crack)
    errors = error_parts and {n: s * abs(found["peak_force"]) for n, s in error_parts.items()}
    return {
        "format_version": FORMAT_VERSION,
        "status": status,
        **found,
        "peak_force_error": sum(errors.values()) if errors else None,
        "peak_force_error_parts": errors,
        "timings": {
            "total": details.pop("seconds"),
            "solving": _summed(rows, "seconds"),
            "factorizing": _summed(rows, "factorization_seconds"),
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


def describe_ending(summary: dict[str, Any]) -> str | None:
    """How a run ended, in words; None if it simply followed its path to the end."""
    if "life" in summary:
        life = summary["life"]
        return f"the part failed in cycle {life:,}" if life else "the part outlasted all cycles"
    if summary.get("broken_through"):
        return "the part has broken through"
    if summary.get("stopped_early"):
        return (
            f"stopped early, after step {summary['steps']}: the force fell below stop_below of "
            "its peak"
        )
    return None


class UnreadableSummary(InputError):
    """The file is missing or damaged, which resuming can mend."""


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        version = int(summary["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise UnreadableSummary(f"{folder} is not a results folder: it has no {SUMMARY}") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise UnreadableSummary(f"{folder / SUMMARY} cannot be read: {error!r}") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} has format {version}; upgrade phasefield-ip to open it")
    return summary
