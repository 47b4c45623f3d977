"""What a run writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..user_input.validation import count, flag, store_checked, suggestion
from .problem import Problem
from .terms import REGISTERED

type Curve = tuple[str, str]
"""The columns along x and along y."""

_UNITS = ("length", "force", "stress", "time")


def as_curve(given: Any) -> Curve:
    if not isinstance(given, list | tuple) or [isinstance(n, str) for n in given] != [True, True]:
        raise InputError(
            f'curve must name two columns, x then y, as in ["displacement", "force"], not {given!r}'
        )
    return given[0], given[1]


@dataclass(frozen=True, kw_only=True)
class OutputSettings:
    """The keys of a case file's `[output]`."""

    fields_every: int = 1
    pictures: bool = True
    iteration_log: bool = False
    curve: Sequence[str] | None = None
    units: Mapping[str, str] | None = None
    """The names of the units, for the plots' axes. Only files of tables are converted to them."""

    def __post_init__(self) -> None:
        store_checked(self, fields_every=count("fields_every", self.fields_every, 0))
        flag("pictures", self.pictures)
        flag("iteration_log", self.iteration_log)
        if self.curve is not None:
            store_checked(self, curve=as_curve(self.curve))
        if self.units is not None:
            given = dict(self.units) if isinstance(self.units, Mapping) else {None: None}
            if not all(isinstance(word, str) for pair in given.items() for word in pair):
                raise InputError(
                    f'units must name any of {", ".join(_UNITS)}, as in {{ length = "mm", '
                    f'force = "N" }}, not {self.units!r}'
                )
            store_checked(self, units=given)

    def check_units(self, problem: Problem) -> None:
        """Refuse a unit for anything but a basic quantity or a term's variable."""
        terms = [*(term() for term in REGISTERED), *problem.terms]
        known = [*_UNITS, *(name for term in terms for name in term.variable_names())]
        for key in (key for key in self.units or () if key not in known):
            raise InputError(
                f"units must name any of {', '.join(known)}, not {key!r}{suggestion(key, known)}"
            )
