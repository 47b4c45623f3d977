"""Refusing a user's term that is written wrongly, before any form is compiled."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from inspect import getattr_static
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type

from ..errors import InputError
from ..fem.symbols import previous
from ..problem.constants import Expr
from ..user_input.validation import suggestion
from .diffusion import Diffusion
from .fields import STANDARD_FIELDS
from .material_point import MaterialPoint
from .potential import Potential
from .term import Term, is_zero

_OVERRIDABLE = (
    *("energy", "degraded_energy", "eigenstrain", "toughness_factor", "update", "columns"),
    *("constants", "fields", "history", "on_facets", "supports"),
)
_MISSPELT = 0.8
"""The similarity to an overridable name from which an attribute is taken for a typo."""

_TERM_ATTRIBUTES = {*dir(Term), "on", "name", "given", "problem", "part", "cells", "fixed_inputs"}

_TAKEN_BY_VARIABLES = {
    *dir(MaterialPoint),
    *(each.name for each in fields(MaterialPoint)),
    *STANDARD_FIELDS,
    *("y", "z", "pi", "stress", "region", "number", "force", "row", "further"),
}
"""The names that a material point, a formula, a stored field or a `Step` already uses."""

_OWN_COLUMN = re.compile(
    r"(elastic|fracture|plastic)_energy|(largest_|least_)?force|step|load|time|displacement"
    r"|external_work|crack_size|path_step|cycle|cycle_peak|jump_error|kkt_residual|negative_modes"
    r"|sweeps|substeps|nodes|refinements|iterations|factorizations|seconds|added|step_error"
    r"|follows_crack|cell_error|band_size|quadratic_cells|small_strain_error"
)
"""The columns of the history that belong to no user's term."""

_RESERVED_PREFIXES = ("reaction_", "moment_", "gauge_", "max_")
_RESERVED_SUFFIXES = ("_iterations", "_factorizations", "_seconds")


def check_names(terms: Sequence[Term]) -> None:
    for term in terms:
        for name in term.constants:
            if not name.isidentifier() or name in _TERM_ATTRIBUTES or hasattr(term, name):
                raise InputError(
                    f"{term.name}: a constant cannot be named {name!r}, as it must be one word "
                    "that is not an attribute of the term already"
                )
        for name in (each.name for each in term.variables):
            if not name.isidentifier() or name.startswith(("_", previous(""))):
                raise InputError(f"{term.name}: a variable's name must be one word, not {name!r}")
            if name in _TAKEN_BY_VARIABLES:
                raise InputError(f"the name {name!r} is in use; give the term's variable another")
        inherited = [n for n in _OVERRIDABLE if getattr_static(term, n) is getattr_static(Term, n)]
        for name in (name for name in dir(term) if name not in _TERM_ATTRIBUTES and name[0] != "_"):
            for meant in difflib.get_close_matches(name, inherited, cutoff=_MISSPELT):
                raise InputError(f"{term.name} has {name!r}; did you mean {meant!r}?")


def check_expressions(terms: Sequence[Term], potential: Potential) -> None:
    """Check each term's expressions at the material point that the other terms make."""
    if not terms:
        return
    others = replace(potential, terms=[term for term in potential.terms if term not in terms])
    at, columns = others.point, [*others.further_columns]
    for term in terms:
        found = dict(_expressions(term, at))
        if found.pop("toughness_factor") != 1:
            found["toughness_factor"] = 1
        acting = [name for name, value in found.items() if not is_zero(value)]
        for name in acting:
            if term.on_facets and name in ("eigenstrain", "toughness_factor"):
                raise InputError(f"{term.name} acts on facets, so it can have no {name}")
        if not (acting or term.variables):
            raise InputError(f"{term.name} does nothing; give it a method such as energy(self, at)")
        has_energy = {"energy", "degraded_energy"}.intersection(acting) and term.energy_column
        for column in (*term.columns(at), *([term.energy_column] if has_energy else [])):
            _check_column(term, str(column), columns)
            columns.append(str(column))
        _check_history_changes(term, at)


def _check_column(term: Term, column: str, taken: Sequence[str]) -> None:
    if column in taken:
        raise InputError(f"{term.name}: the history has a column {column!r} already")
    if column.startswith(_RESERVED_PREFIXES):
        reserved = f"names that begin with {', '.join(_RESERVED_PREFIXES)} are"
    elif column.endswith(_RESERVED_SUFFIXES):
        reserved = f"names that end in {', '.join(_RESERVED_SUFFIXES)} are"
    elif _OWN_COLUMN.fullmatch(column):
        reserved = "that name is"
    else:
        return
    raise InputError(
        f"{term.name} cannot have a column {column!r}: {reserved} reserved for the solver's own "
        f"columns. Rename the {'term' if column == term.energy_column else 'column'}"
    )


def _check_history_changes(term: Term, at: MaterialPoint) -> None:
    """Refuse a history variable that would stay one number for ever. One whose initial value is a
    formula or a function serves as a fixed field."""
    if type(term).advance is not Term.advance:
        return
    changing = {*term.update(at), *([term.name] if isinstance(term, Diffusion) else [])}
    for each in term.history_variables():
        if each.name not in changing and isinstance(each.initial, float):
            raise InputError(
                f"{term.name} never updates its history variable {each.name!r}; return it from "
                "update(self, at), or make it a constant"
            )


def _expressions(term: Term, at: MaterialPoint) -> Iterator[tuple[str, Expr]]:
    """All that the term returns, checked, each with a description."""
    # The minimisation lacks some of the inputs of the driving energy.
    early = replace(at, driving_energy=None)
    for method in ("eigenstrain", "degraded_energy", "toughness_factor", "energy"):
        shapes = [(), (3, 3)] if method == "eigenstrain" else [()]
        yield method, _checked(term, at, method, _returned(term, method, at), shapes)
        _check_needs_no_more(
            term, method, early, "at.driving_energy is only for update and columns"
        )
    _check_needs_no_more(term, "eigenstrain", replace(at, strain=None), "at.strain depends on it")
    history = {each.name: each for each in term.history_variables()}
    for name, value in _by_name(term, "update", at).items():
        if name not in history:
            raise InputError(
                f"{term.name} updates {name!r}, which is not in its history"
                + suggestion(name, history)
            )
        what, at_nodes = f"update of {name}", history[name].location == "nodes"
        yield what, _checked(term, at, what, value, [at.symbols[name].ufl_shape], at_nodes)
    for name, value in _by_name(term, "columns", at).items():
        yield f"column {name}", _checked(term, at, f"column {name}", value, [()])


def _returned(term: Term, method: str, at: MaterialPoint) -> Any:
    try:
        return getattr(term, method)(at)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"the {method} of {term.name} fails: {cause}") from error


def _check_needs_no_more(term: Term, method: str, at: MaterialPoint, cause: str) -> None:
    try:
        ufl.as_ufl(getattr(term, method)(at))
    except Exception as error:
        raise InputError(f"the {method} of {term.name} fails: {cause}") from error


def _by_name(term: Term, method: str, at: MaterialPoint) -> Mapping[str, Any]:
    given = _returned(term, method, at)
    if not isinstance(given, Mapping) or not all(str(key).isidentifier() for key in given):
        raise InputError(f"the {method} of {term.name} must return a dict, with words as its keys")
    return given


def _checked(
    term: Term,
    at: MaterialPoint,
    what: str,
    value: Any,
    shapes: Sequence[tuple[int, ...]],
    at_nodes: bool = False,
) -> Expr:
    what = f"the {what} of {term.name}"
    if not isinstance(value, int | float | ufl.core.expr.Expr):
        raise InputError(f"{what} must be a number or a UFL expression, not {type(value).__name__}")
    value = ufl.as_ufl(value)
    if value.ufl_shape not in shapes or value.ufl_free_indices:
        wanted = " or ".join(f"of shape {shape}" if shape else "a scalar" for shape in shapes)
        raise InputError(f"{what} must be {wanted}, and has the shape {value.ufl_shape}")
    if not term.on_facets and extract_type(value, ufl.FacetNormal):
        raise InputError(f"{what} uses at.normal, which needs on_facets = True")
    undefined = [value] if term.on_facets or at_nodes else []
    undefined += extract_type(expand_derivatives(value), ufl.classes.Grad)
    for symbol in (symbol for part in undefined for symbol in extract_coefficients(part)):
        if at.symbols.layouts.get(symbol, ("",))[0] == "quadrature":
            raise InputError(
                f"{what} uses {at.symbols.names[symbol]}, which is known only at the quadrature "
                "points of cells: not at nodes, not on facets, and with no gradient"
            )
    return value
