"""The labels of columns and fields, with the names of the user's units."""

import re
from collections.abc import Mapping
from typing import Any

_DIMENSIONS = {
    r"displacement( magnitude| [xyz])?|gauge_.*_[xyz]|[xyz]|distance from .*": "{length}",
    r"force|reaction_.*": "{force}",
    r"moment_.*|(.*_)?energy|external_work": "{force} {length}",
    r"gauge_.*_[GJ]|ΔG": "{force}/{length}",
    r".*\bstress\b.*|gauge_.*_stress": "{stress}",
}
"""The unit of each label that matches a pattern."""

_GENERALISED_FORCES = ("force: the moment", "force: the work", "force: the crack's")
"""The descriptions of a curve whose `force` and `displacement` are no force and no length."""


class Labels:
    """Adds the unit to a label. Any column or field may have its own in the summary's `units`."""

    def __init__(self, summary: Mapping[str, Any]) -> None:
        self._units = dict(summary.get("units") or {})
        if {"force", "length"} <= self._units.keys():
            self._units.setdefault("stress", "{force}/{length}²".format(**self._units))
        self.is_finite = summary.get("kinematics") == "finite"
        """Whether the run ended at finite strain, so that its pictures show the true shape."""
        self._description = summary.get("curve", {}).get("description", "")

    @property
    def unit_of_stress(self) -> str | None:
        return self._units.get("stress")

    def __call__(self, label: str) -> str:
        if label in ("force", "displacement") and self._description.startswith(_GENERALISED_FORCES):
            return label
        if unit := self._units.get(label.replace(" ", "_")):
            return f"{label} [{unit}]"
        for pattern, unit in _DIMENSIONS.items():
            if re.fullmatch(pattern, label) and {*re.findall(r"\w+", unit)} <= self._units.keys():
                return f"{label} [{unit.format(**self._units)}]"
        return label
