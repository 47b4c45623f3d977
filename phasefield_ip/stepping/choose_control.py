"""Choosing what sets the next load, and refusing what cannot go with it."""

import numpy as np

from ..body.formulation import terms_of
from ..errors import InputError
from ..physics.term import CyclicTerm
from ..problem.loading import Loading
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..problem.terms import REGISTERED
from .crack_control import CrackControl
from .cycle_jump import CycleJumps
from .cycles import Cycles
from .load_control import LoadControl
from .periodic import is_periodic


def choose_control(problem: Problem, loading: Loading, solver: Solver) -> LoadControl:
    terms = terms_of(problem)
    if any(term.evolves_in_time for term in terms):
        _check_load_is_time(loading)
    if loading.crack_step:
        if solver.scheme != "monolithic" or solver.published:
            raise InputError(
                'crack_step needs the default solver, scheme = "monolithic" with variant = "tuned"'
            )
        if not any(material.breakable for material in problem.materials):
            raise InputError("crack_step needs a material that can break")
        return CrackControl(loading, problem.amplitudes)
    if loading.cycle_jump:
        if not any(isinstance(term, CyclicTerm) for term in terms):
            keys = [key for t in REGISTERED if issubclass(t, CyclicTerm) for key in t.constants]
            raise InputError(f"cycle_jump needs a material with a {' or '.join(keys)}")
        if problem.ductile:
            raise InputError(
                "cycle_jump is not available with plasticity, whose strain it would not carry on"
            )
    if loading.cycles:
        kind = CycleJumps if loading.cycle_jump else Cycles
        return kind(loading, problem.amplitudes, periodic=is_periodic(problem, loading))
    return LoadControl(loading, problem.amplitudes)


def _check_load_is_time(loading: Loading) -> None:
    for key in ("crack_step", "cycles"):
        if getattr(loading, key):
            raise InputError(f"{key} is not available with conductivity, whose load is the time")
    if (np.diff(loading.path, prepend=0) < 0).any():
        raise InputError(
            "with conductivity the load is the time, so path cannot fall below 0 or go back"
        )
