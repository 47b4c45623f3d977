"""Nonlinear isotropic hardening: a measured table, or the law of Voce or of Swift."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats
from ..user_input.tables import NumberTable, read_table
from ..user_input.validation import choice, number, positive

type Points = tuple[tuple[float, float], ...]
"""Plastic strain and flow stress."""

type Hardening = Points | dict[str, Any]

LAWS = {"voce": ("saturation_stress", "rate"), "swift": ("reference_strain", "exponent")}

_PROOF_STRAIN = 0.002
"""A table may start at the usual 0.2% proof stress, which then also holds before it."""

_THINNING = 1e-3
"""Points within this share of the stress from the line between their neighbours are left out of the
energy, which has a term for each point. It is below the accuracy of a tensile test."""


def checked_hardening(given: Any, yield_stress: Any) -> Hardening:
    if isinstance(given, Mapping):
        return _checked_law(given, yield_stress)
    if isinstance(given, str | os.PathLike):
        points = read_hardening(Path(given))
    else:
        try:
            rows = [[number("each value of hardening", value) for value in row] for row in given]
        except TypeError:
            rows = []
        if not rows or any(len(row) != 2 for row in rows):
            raise InputError(
                "hardening must list pairs of plastic strain and flow stress, as in "
                f"[[0, 400], [0.1, 520]], or name a file or a law; found {given!r:.80}"
            )
        points = _checked_points(rows, [f"row {i + 1}" for i in range(len(rows))])
    if yield_stress not in (None, points[0][1]):
        raise InputError("a hardening table replaces yield_stress; give one or the other")
    return points


def _checked_law(given: Mapping[str, Any], yield_stress: Any) -> dict[str, Any]:
    law = choice("the hardening law", given.get("law"), list(LAWS))
    if set(given) != {"law", *LAWS[law]} or yield_stress is None:
        raise InputError(
            f'hardening with law = "{law}" takes {" and ".join(LAWS[law])}, '
            "and needs a yield_stress"
        )
    constants = {name: positive(f"hardening's {name}", given[name]) for name in LAWS[law]}
    if (
        isinstance(yield_stress, float)
        and constants.get("saturation_stress", np.inf) < yield_stress
    ):
        raise InputError("hardening's saturation_stress must not lie below the yield_stress")
    return {"law": law, **constants}


def _checked_points(rows: Sequence[Sequence[float]], places: Sequence[str]) -> Points:
    def refuse(index: int, fault: str) -> InputError:
        strain, stress = rows[index]
        return InputError(f"hardening, {places[index]} ({strain:g}, {stress:g}): {fault}")

    if not 0 <= rows[0][0] <= _PROOF_STRAIN or rows[0][1] <= 0:
        raise refuse(0, "the table must start with a plastic strain of 0, then the yield stress")
    for index in range(1, len(rows)):
        if rows[index][0] <= rows[index - 1][0]:
            raise refuse(index, "the plastic strain must rise from row to row")
        if rows[index][1] < rows[index - 1][1]:
            raise refuse(
                index, "the flow stress falls; give the true stress, smoothed, up to necking"
            )
    return tuple((float(strain), float(stress)) for strain, stress in rows)


def read_hardening(path: Path) -> Points:
    try:
        table = read_table(path)
        strain, stress = _columns(table)
        rows = table.values[:, [strain, stress]]
        if "%" in table.titles[strain]:
            rows[:, 0] /= 100
        return _checked_points(rows.tolist(), [f"line {line}" for line in table.lines])
    except InputError as error:
        raise InputError(f"hardening file {path}: {error}") from None


def _columns(table: NumberTable) -> tuple[int, int]:
    """The columns of the plastic strain and the stress: by their titles, or else in that order."""

    def titled(*words: str) -> list[int]:
        titles = (title.casefold() for title in table.titles)
        return [i for i, title in enumerate(titles) if all(word in title for word in words)]

    strains = titled("plastic", "strain") or titled("strain")
    stresses = titled("true", "stress") or titled("flow", "stress") or titled("stress")
    if len(strains) == len(stresses) == 1 and strains != stresses:
        return strains[0], stresses[0]
    if len(table.titles) != 2:
        raise InputError(
            f'it has {len(table.titles)} column(s); title one "plastic strain" and one "stress"'
        )
    # Abaqus lists the stress first, and no yield stress is 0.
    return (1, 0) if table.values[0, 1] == 0 < table.values[0, 0] else (0, 1)


def flow_stress(hardening: Hardening, yield_stress: Floats | float, kappa: Floats) -> Floats:
    """σ(κ). Beyond the end of a table it stays constant."""
    if not isinstance(hardening, dict):
        return np.asarray(np.interp(kappa, *np.transpose(hardening)))
    first, second = (hardening[name] for name in LAWS[hardening["law"]])
    if hardening["law"] == "voce":
        return np.asarray(first - (first - yield_stress) * np.exp(-second * kappa))
    return np.asarray(yield_stress * (1 + kappa / first) ** second)


def thinned(points: Points) -> Floats:
    """The points that the curve needs, by the method of Douglas and Peucker."""
    table = np.array(points)
    strains, stresses = table.T
    kept = sorted({0, len(table) - 1})
    while True:
        errors = np.abs(np.interp(strains, strains[kept], stresses[kept]) / stresses - 1)
        if errors.max() <= _THINNING:
            return np.asarray(table[kept])
        kept = sorted([*kept, int(errors.argmax())])
