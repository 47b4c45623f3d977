"""The labels of columns and fields, with the names of the user's units."""

import re
from collections.abc import Mapping
from typing import Any

STRESS_COMPONENTS = tuple(f"stress_{axes}" for axes in ("xx", "yy", "zz", "xy", "yz", "xz"))

FIELDS = {
    "damage": "damage",
    "plastic_strain": "equivalent plastic strain κ",
    "stress": "von Mises stress",
    "displacement": "displacement magnitude",
    "temperature": "temperature",
    **{name: name.replace("_", " ") for name in STRESS_COMPONENTS},
    "stress_principal": "largest principal stress",
}

_DIMENSIONS = {
    r"displacement.*|gauge_.*_[xyz]|[xyz]|distance.*": "{length}",
    r"force|reaction_.*": "{force}",
    r"moment_.*|.*energy|external_work": "{force} {length}",
    r"gauge_.*_G|ΔG": "{force}/{length}",
    r"gauge_.*_T|temperature": "{temperature}",
    r".*stress.*": "{stress}",
}

_OTHER_MEASURES = ("force: the moment", "force: the work", "force: the crack's")
"""With these descriptions, `force` and `displacement` are not a force and a length."""


class Labels:
    def __init__(self, summary: Mapping[str, Any] | None = None) -> None:
        summary = summary or {}
        self._units = dict(summary.get("units") or {})
        if {"force", "length"} <= self._units.keys():
            self._units.setdefault("stress", "{force}/{length}²".format(**self._units))
        self._is_plain = (
            not summary.get("curve", {}).get("description", "").startswith(_OTHER_MEASURES)
        )

    def __call__(self, name: str) -> str:
        if name in ("force", "displacement") and not self._is_plain:
            return name
        for pattern, unit in _DIMENSIONS.items():
            if re.fullmatch(pattern, name) and {*re.findall(r"\w+", unit)} <= self._units.keys():
                return f"{name} [{unit.format(**self._units)}]"
        return name
