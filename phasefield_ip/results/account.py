"""What a run refined, added and chose, and its peak with the error bar, in words."""

from collections.abc import Mapping
from typing import Any

_SOURCES = {
    "cells": "the cells",
    "steps": "the steps",
    "crack": "the crack's band",
    "curves": "the curved surfaces",
    "strains": "small-strain theory",
}

_LEAST_SHOWN = 5e-4
"""The least part of the error that is named: a smaller one would be printed as 0.0%."""


def account(summary: Mapping[str, Any]) -> dict[str, str]:
    """The lines of a summary's account, by title. A run as given may have none."""
    lines = {}
    if refined := summary.get("refined"):
        (first, last), share = refined["nodes"], refined["quadratic_share"]
        text = f"from {first:,} to {last:,} nodes"
        text = text if last != first else f"nothing; the mesh keeps its {first:,} nodes"
        percent = f"{share:.0%}" if share >= 0.01 else "under 1%"
        quadratic = f"; quadratic displacements in {percent} of the cells" if share else ""
        lines["refined"] = text + quadratic
    if (added := summary.get("added_steps")) is not None:
        text = f"{added:,} of the {summary['steps']:,} steps" if added else "no steps"
        lines["added"] = text
    if chosen := summary.get("chosen"):
        lines["chose"] = "; ".join(chosen)
    return lines


def with_error(value: float, error: float | None) -> str:
    """A value with its error bar, as in "123.46 ± 2.5 (2.0%)"."""
    if not error:
        return f"{value:.5g}"
    rounded = float(f"{error:.2g}")
    return f"{value:.5g} ± {rounded:g}" + (f" ({error / abs(value):.1%})" if value else "")


def describe_error(summary: Mapping[str, Any]) -> str | None:
    """Where the estimated error of the peak force comes from."""
    parts = summary.get("peak_force_error_parts") or {}
    shares = {name: error / abs(summary["peak_force"]) for name, error in parts.items()}
    named = [f"{s:.1%} from {_SOURCES[name]}" for name, s in shares.items() if s >= _LEAST_SHOWN]
    return ", ".join(named) or None


def closing_lines(summary: Mapping[str, Any]) -> list[str]:
    """What a run says as it ends."""
    lines = [f"{title.capitalize()}: {text}." for title, text in account(summary).items()]
    if summary["steps"]:
        peak = with_error(summary["peak_force"], summary["peak_force_error"])
        count, seconds = summary["factorizations"], summary["timings"]["total"]
        effort = f"{count} factorisation{'s' * (count != 1)} in {seconds:.1f} s."
        found = f"Peak force {peak} at step {summary['peak_step']}"
        lines.append(f"{found if summary['peak_force'] else 'No force was read'}; {effort}")
    if sources := describe_error(summary):
        lines.append(f"Estimated error: {sources}. `phasefield-ip converge` measures it.")
    return lines
