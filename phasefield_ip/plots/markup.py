"""Pieces of HTML, for the report and for Jupyter. All text that passes through is escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from ..results.curve_choice import describe_curve
from ..results.history import History
from ..results.summary import describe_ending


def facts(summary: dict[str, Any], history: History) -> dict[str, str]:
    found = {"status": str(summary["status"]), "steps": str(summary["steps"])}
    if not history:
        return found
    modes = history.get("negative_modes", np.array([np.nan]))
    counted = modes[~np.isnan(modes)]
    if outcome := describe_ending(summary):
        found["outcome"] = outcome
    if "nodes" in history:
        found["nodes at the end"] = f"{history['nodes'][-1]:,.0f}"
    return found | {
        "curve": describe_curve(summary),
        "peak force": f"{summary['peak_force']:.6g}",
        "peak at": f"step {summary['peak_step']}, load {summary['peak_load']:.6g}",
        "largest damage": f"{history['max_damage'].max():.4g}",
        "largest KKT residual": f"{history['kkt_residual'].max():.1e}",
        "negative modes": f"{counted.max():.0f}" if len(counted) else "not counted",
        "iterations or sweeps": f"{summary['iterations']:,}",
        "factorisations": f"{summary['factorizations']:,}",
        "solving time": f"{history['seconds'].sum():.1f} s",
    }


def table(rows: Iterable[Sequence[object]], head: Sequence[str] = ()) -> str:
    """Each row starts with its title."""

    def cells(tag: str, values: Sequence[object]) -> str:
        return "".join(f"<{tag}>{escape(str(value))}</{tag}>" for value in values)

    lines = [cells("th", head)] if head else []
    lines += [cells("th", row[:1]) + cells("td", row[1:]) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def image(data: bytes, description: str, kind: str = "png", attributes: str = "") -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{escape(description)}" src="{source}"{attributes}>'
