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


def choose_control(problem: Problem, loading: Loading, solver: Solver) -> LoadControl:
    control = LoadControl(loading, problem.amplitudes)
    if loading.cycle_jump:
        _check_cycles_differ(problem)
    if loading.cycles:
        kind = CycleJumps if loading.cycle_jump else Cycles
        control = kind(loading, problem.amplitudes, periodic=is_periodic(problem, loading))
    if loading.crack_step:
        if solver.irreversibility == "history-field":
            raise InputError(
                "crack_step minimises the energy for a given growth of the crack, and the history "
                "field minimises none; choose another irreversibility"
            )
        if not any(material.breakable for material in problem.materials):
            raise InputError("crack_step needs a material that can break")
        control = CrackControl(control)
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
