"""Nonlinear isotropic hardening: a measured table, or the law of Voce or of Swift."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..runtime.parallel import Floats
from ..user_input.measured_columns import with_noted_unit
from ..user_input.tables import Table, read_table
from ..user_input.titles import Title, as_unit
from ..user_input.validation import choice, number, positive

type Points = tuple[tuple[float, float], ...]
"""Pairs of plastic strain and flow stress."""

type Hardening = Points | dict[str, Any]

LAWS = {"voce": ("saturation_stress", "rate"), "swift": ("reference_strain", "exponent")}

_PROOF_STRAIN = 0.002
"""The latest start of a table: at the usual 0.2% proof stress, which then also holds before it."""

_THINNING = 1e-3
"""The relative error in stress up to which points of a table are dropped, since each adds a term to
the energy. It is below the accuracy of a tensile test."""

_YIELD_STRAINS, _STIFFEST = (2e-5, 0.2), 1.3e12
"""The range of σ_y / E among solids, and more than diamond's E in Pa."""

_LARGEST_STRAIN = 3
"""The largest plausible strain with no unit, a twentyfold stretch. The last row may exceed it."""

_EDGE = r"(\b|strain|stress|eps(ilon)?|sig(ma)?|[εσ])"
"""The pattern for either end of an abbreviation, as in eng_strain or EngStrain."""

_ENGINEERING = (
    rf"engineering|nominal|technisch|conventionnel|\bnenn|公称|{_EDGE}(eng[gr]?|nom){_EDGE}"
)
_TOTAL = rf"total|gesamt|全|{_EDGE}(tot|ges){_EDGE}"
_PLASTIC = r"plast|\bpl\b|peeq|umformgrad|塑性"
_TRUE = r"true|flow|wahr|fliess|真"


def checked_hardening(given: Any, yield_stress: Any, young_modulus: Any) -> Hardening:
    if isinstance(given, Mapping):
        return _checked_law(given, yield_stress)
    if isinstance(given, str | os.PathLike):
        points = read_hardening(Path(given), young_modulus)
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


def read_hardening(
    path: Path, young_modulus: Any = None, units: Mapping[str, str] | None = None
) -> Points:
    """The hardening table in a file, converted to the `units` that the case names."""
    try:
        table = read_table(path, _has_titles, is_rival=_starts_at_yield)
        strain, stress = _columns(table)
        found = table.numbers([strain, stress])
        if found.left_out.size:
            raise InputError(f"line {found.left_out[0]} is not a row of 2 numbers like the others")
        for column, quantity in ((strain, "strain"), (stress, "stress")):
            table.titles[column] = with_noted_unit(table, column, quantity)
        rows = found.values
        _check_measures(table, strain, stress, rows[0, 0])
        rows[:, 0] = _as_fractions(table.titles[strain], rows[:, 0], found.is_percent[:, 0])
        rows[:, 1] *= _stress_factor(table.titles[stress], rows[0, 1], young_modulus, units or {})
        return _checked_points(rows.tolist(), [f"line {line}" for line in found.lines])
    except InputError as error:
        raise InputError(f"hardening file {path}: {error}") from None


def _has_titles(table: Table) -> bool:
    return all(_named(table, quantity) for quantity in ("strain", "stress"))


def _starts_at_yield(table: Table) -> bool:
    """Whether a table looks like a flow curve: a file may hold one for each rate or temperature."""
    first = table.cells.texts[table.rows[0], list(table.titles)[:2]]
    return _has_titles(table) or any(re.fullmatch(r"[0.,]+([eE].*)?", text) for text in first)


def _as_fractions(title: Title, strains: Floats, is_percent: NDArray[np.bool_]) -> Floats:
    remedy = 'title it "plastic strain [%]" or "plastic strain [-]"'
    if title.has_unknown_unit:
        raise InputError(f"{str(title)!r} names no known unit of strain; {remedy}")
    unit = title.unit if title.unit and title.unit.quantity == "strain" else None
    strains = strains / np.where(is_percent, 100, round(1 / unit.size) if unit else 1)
    if not unit and strains[0] <= _PROOF_STRAIN and (strains[:-1] > _LARGEST_STRAIN).any():
        raise InputError(f"a plastic strain of {strains.max():g} may be in percent; {remedy}")
    return strains


def _stress_factor(
    title: Title, yield_stress: float, young_modulus: Any, units: Mapping[str, str]
) -> float:
    """The factor from the title's unit to the case's. If that is unnamed, σ_y / E is checked."""
    wanted = as_unit(units.get("stress") or f"{units.get('force')}/{units.get('length')}2")
    given = title.unit if title.unit and title.unit.quantity == "stress" else None
    if wanted and title.has_unknown_unit:
        raise InputError(f"{str(title)!r} names no known unit of stress; title it in {wanted.name}")
    if given and wanted:
        return given.size / wanted.size
    if given and isinstance(young_modulus, int | float) and min(young_modulus, yield_stress) > 0:
        least, most = _YIELD_STRAINS
        strain = yield_stress / young_modulus
        if not least < strain < most or young_modulus * given.size > _STIFFEST:
            raise InputError(
                f"no solid has a yield stress of {yield_stress:g} {given.name} and a young_modulus "
                f"of {young_modulus:g} {given.name}. Give both in one unit, or name the case's "
                "units in [output]"
            )
    return 1.0


def _named(table: Table, quantity: str, *preferred: str) -> list[int]:
    """The columns of a quantity, narrowed by each of the words that any of their titles has."""
    columns = [c for c, title in table.titles.items() if title.quantity == quantity]
    columns = [c for c in columns if not table.titles[c].says(_ENGINEERING)] or columns
    for words in preferred:
        columns = [c for c in columns if table.titles[c].says(words)] or columns
    return columns


def _columns(table: Table) -> tuple[int, int]:
    """The columns of the plastic strain and the stress: by their titles, or else by their start."""
    strains, stresses = _named(table, "strain", _PLASTIC, _TRUE), _named(table, "stress", _TRUE)
    if len(strains) == len(stresses) == 1:
        return strains[0], stresses[0]
    quantities = [title.quantity for title in table.titles.values()]
    if len(quantities) != 2 or not set(quantities) <= {"strain", "stress", None}:
        raise InputError(
            f"it has {len(quantities)} column(s), {table.listed()}; title one "
            '"plastic strain" and one "true stress"'
        )
    first, second = table.titles
    if len(strains + stresses) == 1:
        return (first, second) if strains == [first] or stresses == [second] else (second, first)
    # Abaqus lists the stress first, and no yield stress is 0.
    start = table.numbers([first, second]).values[0]
    return (second, first) if start[1] == 0 < start[0] else (first, second)


def _check_measures(table: Table, strain: int, stress: int, first_strain: float) -> None:
    """Refuse engineering values, a total strain or an unclear scale. Only the titles show them: a
    total strain at yield is about as large as the proof strain."""
    title, caption = table.titles[strain], Title(table.caption)
    is_total = title.says(_TOTAL) or (title.says(_TRUE) and first_strain > 0)
    if (is_total and not title.says(_PLASTIC)) or any(
        each.says(_ENGINEERING) for each in (title, table.titles[stress], caption)
    ):
        raise InputError(
            f"its titles name engineering values or a total strain: {table.listed()}. Give the "
            "true stress σ = s (1 + e), and the plastic strain ln(1 + e) − σ / E"
        )
    if title.has_factor or table.titles[stress].has_factor:
        raise InputError(f"its titles hold a factor: {table.listed()}. Give the values themselves")
    if not title.unit and caption.says(r"(?m)[^\d\s] *%|^\W*%\W*$|percent"):
        raise InputError(
            f"it is not clear which column is in percent: {table.caption.strip()}. "
            'Title one "plastic strain [%]" and one "true stress"'
        )


def flow_stress(hardening: Hardening, yield_stress: Floats | float, kappa: Floats) -> Floats:
    """The flow stress σ(κ). Beyond the end of a table it stays constant."""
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
