"""Formulas in the coordinates and the load. They are parsed, and never run as code."""

import ast
import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..errors import InputError
from .validation import number, suggestion

VARIABLES = ("x", "y", "z", "load")
_MOST_CHARACTERS, _MOST_NESTING = 2000, 100

_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{n: (getattr(np, n), 1) for n in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "abs")},
    "erf": (special.erf, 1),
    "erfc": (special.erfc, 1),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)), 3),
}
"""Each with its number of arguments."""

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}

type Value = float | str | Callable[..., Any]
"""A number, a formula, or a Python function f(x) or f(x, load) of points x, with shape (3, n)."""

type _Variables = Mapping[str, Any]
type _Term = Callable[[_Variables], Any]


class Formula:
    def __init__(self, text: str) -> None:
        self.variables: set[str] = set()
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
        self._term = self._translate(tree.body, 0)

    def at(self, points: NDArray[np.float64], load: float) -> NDArray[np.float64]:
        """One value for each point, which may be NaN. Missing coordinates are 0."""
        x, y, z = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T
        with np.errstate(all="ignore"):
            values = self._term({"x": x, "y": y, "z": z, "load": load})
        return np.asarray(values + np.zeros(len(points)))

    def _translate(self, node: ast.expr, depth: int) -> _Term:
        def apply(function: Callable[..., Any], *arguments: ast.expr) -> _Term:
            terms = [self._translate(argument, depth + 1) for argument in arguments]
            return lambda given: np.asarray(function(*(term(given) for term in terms)), float)

        if depth > _MOST_NESTING:
            raise self._fault(node.col_offset, f"it is nested more than {_MOST_NESTING} deep")
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                constant = number("each number", value)
                return lambda _: constant
            case ast.Name("pi"):
                return lambda _: np.pi
            case ast.Name(name) if name in VARIABLES:
                self.variables.add(name)
                return lambda given: given[name]
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], operand)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], left, right)
            case ast.Compare(left, tests, rest) if all(type(t) in _OPERATORS for t in tests):
                return apply(lambda *values: _compare(tests, values), left, *rest)
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                function, count = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise self._fault(node.col_offset, f"{name} takes {count} argument(s)")
                return apply(function, *arguments)
            case ast.Name(name) | ast.Call(ast.Name(name), _, []):
                hint = suggestion(name, [*VARIABLES, "pi", *_FUNCTIONS])
                raise self._fault(node.col_offset, f"{name!r} is not known", hint)
            case ast.Tuple():
                raise self._fault(node.col_offset, "it is a list", "; write a decimal point")
        raise self._fault(node.col_offset, "this is not part of a formula")

    def _fault(self, column: int, fault: str, hint: str = "") -> InputError:
        position = self._columns[min(column, len(self._columns) - 1)] + 1
        return InputError(f"at character {position}, {fault}{hint}")


def _compare(tests: list[ast.cmpop], values: tuple[Any, ...]) -> Any:
    """1 or 0; or NaN, so that a comparison does not hide one."""
    holds = [_OPERATORS[type(test)](*values[i : i + 2]) for i, test in enumerate(tests)]
    undefined = reduce(np.logical_or, map(np.isnan, values))
    return np.where(undefined, np.nan, reduce(np.logical_and, holds))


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


def number_or_formula(name: str, value: Any) -> Value:
    """A formula with no variables becomes its number."""
    if callable(value):
        if _arguments(value) not in (1, 2):
            raise InputError(f"{name}, as a function, must take (x) or (x, load)")
        return value
    if not isinstance(value, str):
        return number(name, value)
    try:
        formula = parsed(value)
    except InputError as error:
        raise InputError(
            f"{name} must be a number or a formula: in {value!r:.80}, {error}"
        ) from None
    return value if formula.variables else number(name, float(formula.at(np.zeros((1, 3)), 0)[0]))


def _arguments(function: Callable[..., Any]) -> int:
    """The number of those without a default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(each.default is each.empty and each.kind < each.KEYWORD_ONLY for each in parameters)


def names_load(value: Value) -> bool:
    if callable(value):
        return _arguments(value) == 2
    return isinstance(value, str) and "load" in parsed(value).variables


def names_position(value: Value) -> bool:
    return callable(value) or (isinstance(value, str) and parsed(value).variables != {"load"})


def values_at(value: Value, points: NDArray[np.float64], load: float) -> NDArray[np.float64]:
    """At each point; it may be NaN. One that does not name the load is multiplied by it."""
    if isinstance(value, str):
        values = parsed(value).at(points, load)
    elif callable(value):
        values = _called(value, points, load)
    else:
        values = np.full(len(points), value)
    with np.errstate(all="ignore"):
        return values if names_load(value) else values * load


def _called(
    function: Callable[..., Any], points: NDArray[np.float64], load: float
) -> NDArray[np.float64]:
    if not len(points):
        return np.empty(0)
    x = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T
    try:
        with np.errstate(all="ignore"):
            given = function(x, load) if names_load(function) else function(x)
        return np.array(np.broadcast_to(given, len(points)), dtype=float)
    except Exception as error:
        raise InputError(
            f"the function {getattr(function, '__qualname__', function)} must return one number "
            f"for each of the points x, of shape (3, n): {error!r}"
        ) from error
