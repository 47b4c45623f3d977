"""What runs need to share a plot: one curve, and names that tell them apart."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..problem.output import Curve
from ..results.curve_choice import DEFAULT_CURVE, check_columns, curve_of
from .result import Result


def common_curve(results: Iterable[Result]) -> Curve:
    """Overlaid runs share their axes, so those that chose differently get the default."""
    chosen = {curve_of(result.summary) for result in results}
    return chosen.pop() if len(chosen) == 1 else DEFAULT_CURVE


def with_curve(result: Result, curve: Curve) -> Result:
    try:
        if result.history:
            check_columns(curve, result.history)
    except InputError as error:
        raise InputError(f"{result.folder or 'a run'}: {error}") from None
    entry = result.summary.get("curve", {}) | {"x": curve[0], "y": curve[1]}
    return replace(result, summary=result.summary | {"curve": entry})


def distinct_names(folders: Sequence[Path]) -> list[str]:
    """The folders' names, with as many parents as tell them apart."""
    paths = [folder.resolve() for folder in folders]
    if len(set(paths)) < len(paths):
        raise InputError("a folder is named twice")
    depth = 1
    while len(names := dict.fromkeys(Path(*p.parts[-depth:]) for p in paths)) < len(paths):
        depth += 1
    return [os.fsencode(name).decode(errors="replace") for name in names]
