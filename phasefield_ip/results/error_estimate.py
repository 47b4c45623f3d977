"""A run's own estimate of the error in its peak force, from the rows of its history."""

import math
from collections.abc import Mapping, Sequence

from ..problem.peak import Peak, follows_crack
from .history import Row

_BAND_DAMAGE = 0.25
"""The damage from which a band counts as a whole crack, as in the column `band_size`."""

_UNCORRECTED = 0.4
"""The share of the cells' toughening that the pattern and the crack's direction may leave."""

_GROWTH = 1e-6
"""The relative rise below which the fracture energy has only the solver's error in it."""


def peak_error_parts(
    rows: Sequence[Row], normalization: float, faceting: float, *, applied: bool
) -> dict[str, float] | None:
    """The errors from the cells, the steps, the crack's band, the `faceting` of curved surfaces and
    small-strain theory, as shares of the peak force; or None if there is no force. `applied` says
    that the force at the user's loads is prescribed.

    Cells of size h would make a crack tougher by about h / (c_w ℓ), with c_w the `normalization`.
    The correction leaves a part of that, and Griffith's load goes with the root of the toughness.
    """
    peak = Peak(rows).row
    if not peak.get("force"):
        return None
    number = int(peak["step"])
    before, after = rows[max(number - 2, 0)], rows[min(number, len(rows) - 1)]
    followed = follows_crack(peak, before if number > 1 else {}) or (
        number < len(rows) and follows_crack(after, peak)
    )
    if applied and not (followed or known(peak, "added")):
        return {"cells": 0.0, "steps": 0.0, "crack": 0.0, "curves": 0.0, "strains": 0.0}
    # A band that is only forming at the peak is measured in the next row.
    formed = min(peak["max_damage"] / _BAND_DAMAGE, 1.0)
    toughening = (known(peak, "band_size") or formed * known(after, "band_size")) / normalization
    return {
        "cells": known(peak, "cell_error"),
        "steps": max(known(peak, "step_error"), known(after, "step_error")),
        "crack": _share_decided_by_crack(before, peak, after) * _UNCORRECTED * toughening / 2,
        "curves": abs(faceting),
        "strains": known(peak, "small_strain_error"),
    }


def known(row: Mapping[str, float], column: str) -> float:
    """A row's value, or 0 if it has none."""
    return 0.0 if math.isnan(value := row.get(column, 0.0)) else float(value)


def _share_decided_by_crack(before: Row, peak: Mapping[str, float], after: Row) -> float:
    """1 at a maximum that a growing crack ends. Where the loading ends first, it is 1 less the
    ratio of the tangent stiffness to the secant one."""
    if damage_grows(peak, after) and abs(after["displacement"]) >= abs(peak["displacement"]):
        return 1.0
    if not (damage_grows(before, peak) or damage_grows(peak, after)):
        return 0.0
    if not (travel := peak["displacement"] - before["displacement"]) or "path_step" in peak:
        return 1.0
    ratio = (peak["force"] - before["force"]) / travel * peak["displacement"] / peak["force"]
    return min(max(1 - ratio, 0.0), 1.0)


def damage_grows(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    return second["fracture_energy"] > (1 + _GROWTH) * first["fracture_energy"]
