"""What a series has found: the content of `converge.json`, and the same in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...plots.result import Result
from ...problem.problem import Problem
from ...results.account import with_error
from ...results.summary import FORMAT_VERSION
from .plan import band_size
from .richardson import extrapolate

AS_GIVEN, OWN, COARSER, FINER = "as given", "own settings", "coarser", "finer"

_LEAST_RUNS = 3
"""The fewest runs that give an error bar: two fix a line, and the third checks it."""

type Entry = dict[str, Any]


def run_entry(kind: str, problem: Problem, scale: float | None, result: Result) -> Entry:
    """A run's figures. `scale` is the factor on its target, or None if it was solved as given."""
    summary = result.summary
    return {
        "kind": kind,
        "folder": result.folder and result.folder.name,
        "scale": scale,
        "target": scale and problem.accuracy.target,
        "band_size": band_size(result) or None,
        "nodes": summary["refined"] and summary["refined"]["nodes"][1],
        "steps": summary["steps"],
        "seconds": summary["timings"]["total"],
        **{n: summary[n] for n in ("peak_force", "peak_force_error", "peak_force_error_parts")},
        **({"life": summary["life"]} if "life" in summary else {}),
    }


def summarize(entries: Sequence[Entry], status: str, *, cyclic: bool) -> dict[str, Any]:
    series = [entry for entry in entries if entry["scale"]]
    # Bisection gives only some sizes, so those that the cracks really had count.
    against = "band_size" if series and all(entry["band_size"] for entry in series) else "scale"
    return {
        "format_version": FORMAT_VERSION,
        "status": status,
        "peak_force": _limit(series, against, "peak_force"),
        **({"life": _limit(series, against, "life")} if cyclic else {}),
        "against": against,
        "runs": list(entries),
    }


def _limit(series: Sequence[Entry], against: str, name: str) -> dict[str, float | None]:
    values = [entry[name] for entry in series]
    if len(values) < _LEAST_RUNS or None in values or not any(values):
        return {"value": None, "error": None}
    # Runs that the target did not change agree, and still have the error that the last estimates.
    parts = min(series, key=lambda entry: entry["scale"])["peak_force_error_parts"] or {}
    least = 1.0 if name == "life" else sum(parts[source] for source in parts if source != "crack")
    return extrapolate([entry[against] for entry in series], values, least)._asdict()


def run_line(number: int, entry: Entry) -> str:
    facts = [
        entry["target"] and f"target {100 * entry['target']:.2g}%",
        entry["band_size"] and f"cells of {entry['band_size']:.2f} ℓ in the crack",
        f"peak force {entry['peak_force']:.5g}",
        entry.get("life") and f"life {entry['life']:,}",
    ]
    return f"run {number}, {entry['kind'] + ':':<13} {', '.join(filter(None, facts))}"


def findings(summary: Mapping[str, Any]) -> list[str]:
    """The limits with their error bars, and how far the user's own run is from them."""
    runs, lines = summary["runs"], []
    if sum(bool(entry["scale"]) for entry in runs) < _LEAST_RUNS:
        return [f"There is no error bar yet: that takes {_LEAST_RUNS} runs under error control."]
    own = "as given" if runs[0]["kind"] == AS_GIVEN else "on its own settings"
    for name in (name for name in ("peak_force", "life") if name in summary):
        title, (value, error) = name.replace("_", " ").capitalize(), summary[name].values()
        if value is None:
            cause = (
                "the part outlasts all cycles in some runs" if name == "life" else "none is read"
            )
            lines.append(f"{title}: no error bar, since {cause}.")
            continue
        text = f"{title} on ever finer cells and steps: {with_error(value, error)}."
        if runs[0][name] and value and abs(off := runs[0][name] / value - 1) >= 5e-4:
            text += f" The job {own} is {abs(off):.1%} {'above' if off > 0 else 'below'} that."
        lines.append(text)
    return lines
