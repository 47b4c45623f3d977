"""Whether formulas of the load make a whole cycle of a path that does not come back."""

import numpy as np

from ..errors import InputError
from ..problem.loading import Loading
from ..problem.problem import Problem
from ..runtime.parallel import largest, together
from ..user_input.formulas import Value, names_load, values_at

_CLOSED = 0.01
"""The share of its range within which a load is back where it began, as the sine of 3.14 is."""

_SAMPLES = 101
"""The intervals at which a formula's range is sampled. A prime meets no period."""


def is_periodic(problem: Problem, loading: Loading) -> bool:
    """Whether every load ends as it began, though the load parameter does not."""
    values = [load.value for load in problem.stated_loads if load.value and load.amplitude is None]
    lists = [each for each in problem.amplitudes if isinstance(each, tuple)]
    if loading.path[0] == loading.path[-1] or any(each[0] != each[-1] for each in lists):
        return False
    return bool(values) and all(
        names_load(value) and _comes_back(problem, value, loading) for value in values
    )


def _comes_back(problem: Problem, value: Value, loading: Loading) -> bool:
    """Whether a formula ends as it began, on the whole mesh wherever it is defined."""
    comm, points = problem.mesh.comm, problem.mesh.domain.geometry.x
    loads = loading.loads
    if not problem.accuracy.as_given:
        # The steps may all lie where the formula is back at its start.
        loads = [*np.linspace(min(loading.path), max(loading.path), _SAMPLES + 1), *loads]
    try:
        with together(comm), np.errstate(all="ignore"):
            first = values_at(value, points, loading.path[0])
            changes = (np.abs(values_at(value, points, load) - first) for load in loads)
            sizes = [change[np.isfinite(change)].max(initial=0) for change in changes]
    except InputError:
        return False
    return largest(comm, sizes[-1]) <= _CLOSED * largest(comm, sizes)
