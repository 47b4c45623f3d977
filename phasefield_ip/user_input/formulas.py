"""Formulas in the coordinates, the load and named variables. They are parsed, never run as code."""

import ast
import inspect
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, reduce
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .operations import ON_INTERVALS, ON_NUMBERS, Interval
from .validation import number, suggestion

_COORDINATES = ("x", "y", "z")
_STANDARD_VARIABLES = (*_COORDINATES, "load")
_MOST_CHARACTERS, _MOST_NESTING = 2000, 100
_ROUND_OFF = 1e-9
_TESTS = ast.Compare | ast.BoolOp

_FUNCTIONS = {
    **dict.fromkeys(("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "abs", "erf", "erfc"), 1),
    **{"atan2": 2, "min": 2, "max": 2, "where": 3},
}
"""The functions that a formula may call, each with its number of arguments."""


type Value = float | str | Callable[..., Any]
"""A number, a formula, or a Python function of points x, with shape (3, n). The function's further
parameters get the variables of their names, and one that names no variable gets the load."""

type Variables = Mapping[str, Any]
"""Further variables by name, such as the time: each a number, or an array with one per point."""

_NO_VARIABLES: Variables = MappingProxyType({})

type _Expression = Callable[[Variables, Mapping[str, Callable[..., Any]]], Any]
"""A part of a formula, as a function of the variables and of the operations to compute with."""


class Formula:
    def __init__(self, text: str) -> None:
        self.variables: dict[str, int] = {}
        """The names in it, each with the column where it first stands."""
        self._comparisons: list[_Expression] = []
        self._source, self._columns = _python_spelling(text)
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"it is longer than {_MOST_CHARACTERS} characters")
        try:
            tree = ast.parse(self._source, mode="eval")
        except SyntaxError as error:
            column = error.offset - 1 if error.offset else len(self._source)
            raise self._fault(column, "it cannot be read") from None
        except (RecursionError, MemoryError):
            raise InputError(f"it is nested more than {_MOST_NESTING} deep") from None
        self.tree = tree.body
        self._expression = self._translate(tree.body, 0)

    def check_names(self, variables: Collection[str]) -> None:
        known = [*_STANDARD_VARIABLES, *variables]
        for name, column in self.variables.items():
            if name not in known:
                hint = suggestion(name, [*known, "pi", *_FUNCTIONS])
                raise self._fault(column, f"{name!r} is not known", hint)

    def at(
        self, points: NDArray[np.float64], load: float, variables: Variables = _NO_VARIABLES
    ) -> NDArray[np.float64]:
        """One value for each point. Missing coordinates are 0, and missing variables are NaN."""
        return self._evaluated(self._expression, points, {**variables, "load": load})

    def comparisons_at(
        self, points: NDArray[np.float64], variables: Variables = _NO_VARIABLES
    ) -> list[NDArray[np.bool_]]:
        """Whether each of its comparisons holds. It can jump only where one of them changes."""
        given = {**variables, "load": 1.0}
        return [self._evaluated(each, points, given) == 1 for each in self._comparisons]

    def over(
        self,
        low: NDArray[np.float64],
        high: NDArray[np.float64],
        load: float,
        variables: Variables = _NO_VARIABLES,
    ) -> Interval:
        """Bounds in each box, given its lower and upper corner. Missing variables are unbounded."""
        given = dict.fromkeys(self.variables, Interval(-np.inf, np.inf))
        given |= {
            name: ON_INTERVALS["number"](v) for name, v in {**variables, "load": load}.items()
        }
        given |= zip(_COORDINATES, map(Interval, _xyz(low), _xyz(high)), strict=True)
        with np.errstate(all="ignore"):
            bounds = self._expression(given, ON_INTERVALS)
        return Interval(*(np.broadcast_to(part, len(low)) for part in bounds))

    def _evaluated(
        self, expression: _Expression, points: NDArray[np.float64], variables: Variables
    ) -> NDArray[np.float64]:
        coordinates = dict(zip(_COORDINATES, _xyz(points), strict=True))
        given = {**dict.fromkeys(self.variables, np.nan), **variables, **coordinates}
        with np.errstate(all="ignore"):
            return np.asarray(expression(given, ON_NUMBERS) + np.zeros(len(points)))

    def _translate(self, node: ast.expr, depth: int) -> _Expression:
        def apply(operation: str, *arguments: ast.expr) -> _Expression:
            terms = [self._translate(argument, depth + 1) for argument in arguments]
            return lambda given, ops: ops[operation](*(term(given, ops) for term in terms))

        if depth > _MOST_NESTING:
            raise self._fault(node.col_offset, f"it is nested more than {_MOST_NESTING} deep")
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                constant = number("each number", value)
                return lambda given, ops: ops["number"](constant)
            case ast.Name("pi"):
                return lambda given, ops: ops["number"](np.pi)
            case ast.Name(name) if name not in _FUNCTIONS:
                self.variables.setdefault(name, node.col_offset)
                return lambda given, ops: given[name]
            case ast.UnaryOp(operator, operand) if _name(operator) in ON_NUMBERS:
                return apply(_name(operator), operand)
            case ast.BinOp(left, operator, right) if _name(operator) in ON_NUMBERS:
                return apply(_name(operator), left, right)
            case ast.Compare(left, tests, rest) if all(_name(t) in ON_NUMBERS for t in tests):
                terms = [self._translate(each, depth + 1) for each in (left, *rest)]
                self._comparisons.append(_chained(tests, terms))
                return self._comparisons[-1]
            case ast.BoolOp(operator, parts) if all(isinstance(p, _TESTS) for p in parts):
                terms = [self._translate(part, depth + 1) for part in parts]
                joint = _name(operator)
                return lambda given, ops: reduce(ops[joint], (term(given, ops) for term in terms))
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                if len(arguments) != (count := _FUNCTIONS[name]):
                    raise self._fault(node.col_offset, f"{name} takes {count} argument(s)")
                return apply(name, *arguments)
            case ast.Name(name) | ast.Call(ast.Name(name), _, []):
                hint = suggestion(name, [*_STANDARD_VARIABLES, "pi", *_FUNCTIONS])
                raise self._fault(node.col_offset, f"{name!r} is not known", hint)
            case ast.Tuple():
                raise self._fault(node.col_offset, "it is a list", "; write a decimal point")
        raise self._fault(node.col_offset, "this is not part of a formula")

    def _fault(self, column: int, fault: str, hint: str = "") -> InputError:
        position = self._columns[min(column, len(self._columns) - 1)] + 1
        return InputError(f"at character {position}, {fault}{hint}")


def _xyz(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """The points with shape (3, n), and 0 for a missing coordinate."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T


def _name(operator: ast.AST) -> str:
    return type(operator).__name__


def _chained(tests: list[ast.cmpop], terms: list[_Expression]) -> _Expression:
    """A chain of comparisons, such as 1 < x < 2."""

    def evaluate(given: Variables, ops: Mapping[str, Callable[..., Any]]) -> Any:
        values = [term(given, ops) for term in terms]
        holds = [ops[_name(test)](*values[i : i + 2]) for i, test in enumerate(tests)]
        return reduce(ops["And"], holds)

    return evaluate


def _python_spelling(text: str) -> tuple[str, list[int]]:
    """The text on one line with ** for ^, and the original column of each character and the end."""
    source, columns = "", []
    for column, character in enumerate(text):
        spelling = {"^": "**", "−": "-", "#": "?"}.get(character, character)
        if character.isspace():
            spelling = " " if source else ""
        elif not (spelling.isascii() and spelling.isprintable()):
            spelling = "?"
        source += spelling
        columns += [column] * len(spelling)
    return source, [*columns, len(text)]


@lru_cache(maxsize=256)
def parsed(text: str) -> Formula:
    return Formula(text)


def number_or_formula(name: str, value: Any, variables: Collection[str] | None = ()) -> Value:
    """Check a value that may name `variables` besides x, y, z and the load.

    With None, any name passes: call again once the names are known. A formula with no variables
    becomes its number.
    """
    if callable(value):
        parameters = _parameters(value)
        unknown = [] if variables is None else [p for p in parameters[1:] if p not in variables]
        if not parameters or len(unknown) > 1:
            further = f", and then any of {', '.join(variables)}" if variables else ""
            raise InputError(f"{name}, as a function, must take (x) or (x, load){further}")
        return value
    if not isinstance(value, str):
        return number(name, value)
    try:
        formula = parsed(value)
        if variables is not None:
            formula.check_names(variables)
    except InputError as error:
        raise InputError(
            f"{name} must be a number or a formula: in {value!r:.80}, {error}"
        ) from None
    return value if formula.variables else number(name, float(formula.at(np.zeros((1, 3)), 0)[0]))


def _parameters(function: Callable[..., Any]) -> list[str]:
    """The names of the positional parameters that have no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p.name for p in parameters if p.default is p.empty and p.kind < p.KEYWORD_ONLY]


def variables_of(value: Value) -> frozenset[str]:
    """The names in a formula, or a function's parameters after x, other than x, y, z and load."""
    if callable(value):
        return frozenset(_parameters(value)[1:]) - {"load"}
    names = parsed(value).variables if isinstance(value, str) else ()
    return frozenset(names).difference(_STANDARD_VARIABLES)


def names_load(value: Value, variables: Collection[str] = ()) -> bool:
    """A function's parameter after x is the load, whatever its name, unless it is a variable."""
    if callable(value):
        return any(name not in variables for name in _parameters(value)[1:])
    return isinstance(value, str) and "load" in parsed(value).variables


def names_position(value: Value) -> bool:
    if isinstance(value, str):
        return any(name in parsed(value).variables for name in _COORDINATES)
    return callable(value)


def values_at(
    value: Value, points: NDArray[np.float64], load: float, variables: Variables = _NO_VARIABLES
) -> NDArray[np.float64]:
    """The value at each point, maybe NaN. One that does not name the load is multiplied by it."""
    if isinstance(value, str):
        values = parsed(value).at(points, load, variables)
    elif callable(value):
        values = _called(value, points, load, variables)
    else:
        values = np.full(len(points), value)
    with np.errstate(all="ignore"):
        return values if names_load(value, variables) else values * load


def is_repeatable(value: Value, points: NDArray[np.float64], load: float) -> bool:
    """Whether each point gets the same value again when the points come in another order."""
    if not callable(value):
        return True
    first, again = (values_at(value, at, load) for at in (points, points[::-1]))
    rounding = _ROUND_OFF * np.abs(first[np.isfinite(first)]).max(initial=0)
    return bool(np.allclose(first, again[::-1], rtol=0, atol=rounding, equal_nan=True))


def check_repeatable(value: Value, points: NDArray[np.float64], load: float) -> None:
    if not is_repeatable(value, points, load):
        raise InputError(
            f"the function {getattr(value, '__qualname__', value)} gives other values at the same "
            "points, and would be drawn anew each time that it is needed. Draw its random numbers "
            "once, outside it, or give a material's constant as a DOLFINx function"
        )


def range_over(
    value: Value,
    corners: NDArray[np.float64],
    load: float,
    samples: int,
    variables: Mapping[str, float] = _NO_VARIABLES,
) -> Interval:
    """The range of `values_at` in each cell, given corners by cell, corner and axis.

    A formula is bounded. A Python function can only be sampled: at the corners, and at `samples`
    evenly spread points in each cell.
    """
    if isinstance(value, str):
        bounds = parsed(value).over(corners.min(axis=1), corners.max(axis=1), load, variables)
        if names_load(value):
            return bounds
        with np.errstate(all="ignore"):
            return ON_INTERVALS["Mult"](bounds, ON_INTERVALS["number"](load))
    points = _spread_weights(corners.shape[1], samples) @ corners
    values = values_at(value, points.reshape(-1, corners.shape[2]), load, variables)
    values = values.reshape(points.shape[:2])
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return Interval(low, high, np.zeros(len(corners), dtype=bool))


def _spread_weights(corners: int, samples: int) -> NDArray[np.float64]:
    """Barycentric coordinates: of the corners, and then the gaps between sorted random numbers."""
    cuts = np.sort(np.random.default_rng(0).random((samples, corners - 1)), axis=1)
    return np.vstack([np.eye(corners), np.diff(cuts, axis=1, prepend=0, append=1)])


def _called(
    function: Callable[..., Any], points: NDArray[np.float64], load: float, variables: Variables
) -> NDArray[np.float64]:
    if not len(points):
        return np.empty(0)
    arguments = [variables.get(name, load) for name in _parameters(function)[1:]]
    try:
        with np.errstate(all="ignore"):
            given = function(_xyz(points), *arguments)
        return np.array(np.broadcast_to(given, len(points)), dtype=float)
    except Exception as error:
        raise InputError(
            f"the function {getattr(function, '__qualname__', function)} must return one number "
            f"for each of the points x, of shape (3, n): {error!r}"
        ) from error
