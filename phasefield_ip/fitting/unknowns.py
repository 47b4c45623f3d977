"""What a fit varies, and the scaled variables that the optimiser sees."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..problem.problem import Problem
from ..problem.varied import values_of
from ..runtime.parallel import Floats
from ..user_input.validation import number
from .target import Target

SLACK, COMPLIANCE = "rig.slack", "rig.compliance"

type Vary = Sequence[str] | Mapping[str, Sequence[float | None] | None]
"""Keys, or keys with their lower and upper bounds."""

_POISSON_BOUNDS = (-0.99, 0.499)

_LINEAR_UNIT = 0.2
"""The unit of a linear variable: a change of ν, or a share of the test's travel for a rig. The
optimiser's first step is at most 1, which changes a positive constant e-fold."""


class Unknowns:
    """A fit's variables, which all start at 0. A constant of one sign goes by its logarithm."""

    def __init__(self, problem: Problem, vary: Vary, target: Target) -> None:
        self.keys = [vary] if isinstance(vary, str) else list(vary)
        self.constants = [key for key in self.keys if key not in (SLACK, COMPLIANCE)]
        if not self.constants or len(set(self.keys)) < len(self.keys):
            raise InputError("vary must name each constant once, as in material.0.toughness")
        starts = values_of(problem, self.constants)
        units = {SLACK: target.travel, COMPLIANCE: target.travel / target.peak}
        units |= {key: 1.0 for key in self.constants if key.endswith("poisson_ratio")}
        self._starts = np.array([starts.get(key, 0.0) for key in self.keys])
        self._is_linear = np.array([key in units for key in self.keys])
        self._units = _LINEAR_UNIT * np.array([units.get(key, 1.0) for key in self.keys])
        given = vary if isinstance(vary, Mapping) else {}
        self.bounds = np.transpose([self._bounds(i, given.get(k)) for i, k in enumerate(self.keys)])

    def _bounds(self, index: int, given: Sequence[float | None] | None) -> Floats:
        key, start = self.keys[index], self._starts[index]
        ends = list(_POISSON_BOUNDS if key.endswith("poisson_ratio") else (-np.inf, np.inf))
        if given is not None and np.array(given, dtype=object).shape != (2,):
            raise InputError(f"the bounds of {key} must be a lower and an upper one, not {given!r}")
        for side, end in enumerate(given if given is not None else ()):
            ends[side] = ends[side] if end is None else number(f"a bound of {key}", end)
        if not ends[0] <= start <= ends[1] or ends[0] == ends[1]:
            raise InputError(
                f"{key} starts at {start:g}, which must lie between its bounds, "
                f"{ends[0]:g} and {ends[1]:g}"
            )
        if self._is_linear[index]:
            return np.asarray((ends - start) / self._units[index])
        with np.errstate(divide="ignore"):
            return np.sort(np.log((ends / start).clip(min=0)))

    def values(self, variables: Floats) -> dict[str, float]:
        linear = self._starts + self._units * variables
        values = np.where(self._is_linear, linear, self._starts * np.exp(variables))
        return dict(zip(self.keys, values.tolist(), strict=True))

    def rates(self, variables: Floats) -> Floats:
        """The derivative of each value by its variable."""
        return np.where(self._is_linear, self._units, self._starts * np.exp(variables))


def on_the_rig(points: Floats, values: Mapping[str, float]) -> Floats:
    """What the machine records: x + slack + compliance × y."""
    x, y = points
    return np.array([x + values.get(SLACK, 0.0) + values.get(COMPLIANCE, 0.0) * y, y])
