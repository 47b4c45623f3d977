"""Choosing what sets the next load: a path, perhaps repeated, perhaps under crack control."""

from ..body.formulation import terms_of
from ..errors import InputError
from ..physics.fields import DAMAGE
from ..physics.term import CyclicTerm
from ..problem.loading import Loading
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..problem.terms import REGISTERED, TIME
from .crack_control import CrackControl
from .cycle_jump import CycleJumps
from .cycles import Cycles
from .load_control import LoadControl
from .periodic import is_periodic

_PARTS, _CYCLE_PARTS = 100, 10
"""The steps of a leg where none are given and the solver may add none. They find a peak to 1% of
the leg. A cycle is repeated, and needs little but its ends."""


def choose_control(problem: Problem, loading: Loading, solver: Solver) -> LoadControl:
    remark = None
    if problem.accuracy.as_given and loading.step is None:
        loading = loading.divided(parts := _CYCLE_PARTS if loading.cycles else _PARTS)
        remark = f"no step is given, so each leg that changes the load has {parts} equal steps"
    control = LoadControl(loading, problem)
    if loading.cycle_jump:
        _check_cycles_differ(problem)
    if loading.cycles:
        kind = CycleJumps if loading.cycle_jump else Cycles
        control = kind(loading, problem, periodic=is_periodic(problem, loading))
    if control.adds_steps:
        control.find_turns()
    if loading.crack_step:
        if solver.irreversibility == "history-field":
            raise InputError(
                "crack_step minimises the energy for a given growth of the crack, and the history "
                "field minimises none; choose another irreversibility"
            )
        if not any(material.breakable for material in problem.materials):
            raise InputError("crack_step needs a material that can break")
        control = CrackControl(control)
    control.remark = remark
    return control


def _check_cycles_differ(problem: Problem) -> None:
    *terms, _ = terms_of(problem)
    variables = {field.name for term in terms for field in term.unknowns()}
    variables |= {each.name for term in terms for each in term.history_variables()}
    if variables == {DAMAGE} and TIME not in problem.named_variables:
        keys = [
            key for term in REGISTERED if issubclass(term, CyclicTerm) for key in term.constants
        ]
        raise InputError(
            f"cycle_jump needs a material with a {' or '.join([*keys, 'yield_stress'])}, or "
            "another term with a history; without one, all cycles are alike"
        )
