"""Conditions on the position: comparisons of formulas, joined by `and` and `or`.

A comparison a < b has the level function a − b. The signs of all levels decide the condition. Its
border belongs to it, so < is the same as <=.
"""

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .formulas import Formula, parsed

type Signs = NDArray[np.int8]
"""A row for each point or entity, with the sign of each level. Any other value fails each test."""

_SIDES = {ast.Lt: -1, ast.LtE: -1, ast.Gt: 1, ast.GtE: 1, ast.Eq: 0}
_PROBES = np.array([0.0, 1.0, -1e6, 1e6])
"""Where a level is tried, to see whether it is linear."""
_MOST_LEVELS = 200
"""The most comparisons. Those of max and min on the two sides of one multiply."""


@dataclass(frozen=True)
class _Test:
    level: int
    side: int


@dataclass(frozen=True)
class _Joint:
    needs_all: bool
    parts: "list[_Test | _Joint]"


class Condition:
    def __init__(self, text: str) -> None:
        formula = parsed(text)
        for name in sorted(set(formula.variables) - set("xyz")):
            raise InputError(f"it names {name!r}, but only x, y and z can tell a place")
        self.text, self.names_z = text, "z" in formula.variables
        self.levels: list[Formula] = []
        self.equalities: set[int] = set()
        """The levels that must be 0."""
        self._tree = self._translate(formula.tree)

    def signs_over(self, low: NDArray[np.float64], high: NDArray[np.float64]) -> Signs:
        """The signs in boxes with these corners. They are 0 where a level may vanish."""
        return np.column_stack([level_signs(level, low, high) for level in self.levels])

    def holds(self, signs: Signs, *, on_border: bool = True) -> NDArray[np.bool_]:
        """Where it holds, given whether a comparison does so `on_border`, where its sign is 0."""

        def value(node: _Test | _Joint) -> NDArray[np.bool_]:
            if isinstance(node, _Joint):
                return reduce(
                    np.logical_and if node.needs_all else np.logical_or, map(value, node.parts)
                )
            own = signs[:, node.level]
            return np.where(own == 0, on_border, own == node.side)

        return value(self._tree)

    def may_change(self, signs: Signs, level: int) -> NDArray[np.bool_]:
        """Where the border may run along this level, given the signs over boxes."""
        return (signs[:, level] == 0) & self.holds(signs) & ~self.holds(signs, on_border=False)

    def _translate(self, node: ast.expr) -> _Test | _Joint:
        match node:
            case ast.BoolOp(operator, parts):
                return _Joint(isinstance(operator, ast.And), list(map(self._translate, parts)))
            case ast.Compare(left, tests, rest) if all(type(test) in _SIDES for test in tests):
                pairs = zip(pairwise([left, *rest]), tests, strict=True)
                return _Joint(True, [self._compared(*ends, _SIDES[type(t)]) for ends, t in pairs])
        raise InputError("it must compare with <, <=, >, >= or ==, and may join that by and or or")

    def _compared(self, left: ast.expr, right: ast.expr, side: int) -> _Test | _Joint:
        """abs, max and min become several smooth levels, whose common edges cells can follow."""
        for one, other, own in ((left, right, side), (right, left, -side)):
            match one:
                case ast.Call(ast.Name("abs" | "max" | "min" as name), parts) if own:
                    parts = [*parts, ast.UnaryOp(ast.USub(), parts[0])][:2]
                    needs_all = (own < 0) != (name == "min")
                    return _Joint(needs_all, [self._compared(part, other, own) for part in parts])
        if len(self.levels) == _MOST_LEVELS:
            raise InputError(
                f"it comes to more than {_MOST_LEVELS} comparisons; use a list of places"
            )
        self.levels.append(parsed(ast.unparse(ast.BinOp(left, ast.Sub(), right))))
        if not side:
            self.equalities.add(len(self.levels) - 1)
        return _Test(len(self.levels) - 1, side)


def level_signs(level: Formula, low: NDArray[np.float64], high: NDArray[np.float64]) -> Signs:
    bounds = level.over(low, high, 1.0)
    return np.asarray((bounds.low > 0).astype(np.int8) - (bounds.high < 0))


def planes_in(text: str) -> Iterator[tuple[int, float]]:
    """The axis and position of each plane where a formula compares one coordinate with a number."""
    for node in ast.walk(parsed(text).tree):
        with suppress(InputError):
            for level in (
                Condition(ast.unparse(node)).levels if isinstance(node, ast.Compare) else ()
            ):
                if len(level.variables) == 1:
                    at = level.at(np.repeat(_PROBES[:, None], 3, axis=1), 1.0)
                    slopes = (at[1:] - at[0]) / _PROBES[1:]
                    if slopes[0] and np.allclose(slopes, slopes[0], atol=0):
                        (axis,) = level.variables
                        yield "xyz".index(axis), float(-at[0] / slopes[0])


@lru_cache(maxsize=256)
def condition(text: str) -> Condition:
    try:
        return Condition(text)
    except InputError as error:
        raise InputError(
            f"the place {text!r:.80} is no group of the mesh, and as a formula, {error}"
        ) from None
