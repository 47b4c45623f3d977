"""Terms whose energy depends on rates, such as the viscous ½ η Δt |ε̇|².

Such an energy belongs to a step, and not to a state. So a state also keeps the variables as the
step before left them, and is measured as the end of its last step. The term's column is all the
work that has been done on it, whether stored or dissipated.

A user's history variable is kept likewise. It is updated after the step, and the stress that the
new value gives need not be in equilibrium.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import ufl
from ufl.algorithms.analysis import extract_constants

from ..errors import InputError
from ..fem.edge_modes import EDGE_MODES
from ..fem.state import State
from ..fem.symbols import previous
from ..fem.variables import Field, HistoryVariable, Point, Variable
from ..problem.constants import Expr
from .material_point import TIME_STEP, MaterialPoint
from .term import Term


def depends_on_rates(term: Term, at: MaterialPoint) -> bool:
    densities = map(ufl.as_ufl, (term.energy(at), term.degraded_energy(at)))
    return any(at.time_step in extract_constants(density) for density in densities)


def work_name(term: str) -> str:
    """The name of the history variable that holds the density of the work done on a term."""
    return f"{term}.work"


def work_done_on(term: Term, at: MaterialPoint, fields: Sequence[Field]) -> Expr:
    """The density of the work done on a term, up to the end of this step.

    The step adds the term's forces halfway through it, at its own rates, times the increments of
    the fields. For linear springs and dashpots, that is exact along a step at constant rates.
    """
    symbols, work, halfway = at.symbols, 0, {at.time_step: at.time_step / 2}
    density = sum(density for density, _ in term.integrands(at))
    for name in (field.name for field in fields):
        now, before = symbols[name], symbols[previous(name)]
        work += ufl.derivative(density, now, symbols.frozen(name))
        work -= ufl.derivative(density, now, before)
        halfway[now] = (before + now) / 2
    return symbols[work_name(term.name)] + ufl.replace(work, halfway)


def previous_variables(variables: Iterable[Variable]) -> tuple[HistoryVariable, ...]:
    """The history variables that keep what these were one step earlier."""
    as_history = (
        HistoryVariable(v.name, "nodes", components=v.components) if isinstance(v, Field) else v
        for v in variables
    )
    return tuple(replace(each, name=previous(each.name), stored=False) for each in as_history)


def previous_values(start: State) -> Point:
    """The values of the `previous_variables`, if there are any, after a step from `start`."""
    values = {previous(name): each for name, each in (start.fields | start.history).items()}
    return {name: each for name, each in values.items() if name in start.history}


def inputs_of_last_step(state: State, updated: Iterable[str]) -> dict[str, Any]:
    """The inputs with which a state's last step was solved, to measure it; empty if not kept."""
    earlier = {name: state.history[name] for name in previous_values(state)}
    if not (earlier and state.time_step):
        return {}
    if EDGE_MODES in state.fields:
        before = state.fields[EDGE_MODES] - state.increments[EDGE_MODES][:, 0]
        earlier[previous(EDGE_MODES)] = before
    not_updated = {name: earlier[previous(name)] for name in updated}
    return {**earlier, **not_updated, TIME_STEP: state.time_step}


def check_takes_time(terms: Sequence[str], start: State, load: float, time: float) -> None:
    if not terms or time != start.time:
        return
    remedy = "Give each leg of the path a duration with loading.time"
    if start.time:
        remedy += "; and crack_step cannot take the load back, since time would run backwards"
    else:
        remedy += ", and start the path at 0: the body is unloaded at the time 0"
    raise InputError(
        f"the term {terms[0]} depends on rates, and the step from load {start.load:g} to {load:g} "
        f"takes no time. {remedy}"
    )
