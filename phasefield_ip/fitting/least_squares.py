"""The least-squares problem of a fit, for SciPy's trust-region method."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..runtime.parallel import Floats
from .target import Target
from .trial import Trial
from .uncertainty import covariance
from .unknowns import Unknowns, on_the_rig

_SETTLED = 1e-3
"""The relative step in every constant below which the fit ends."""

_NEGLIGIBLE = 0.2
"""The share of each constant's standard error below which a step also ends the fit."""

_DIFFERENCE = 1e-7
"""The change of a variable that differentiates the residuals, along the curve's own slopes."""


class OutOfRuns(Exception):
    pass


class _Settled(Exception):
    pass


class _LongStep(Exception):
    pass


class LeastSquares:
    """A fit's minimisation. `run` gives the trial for some values, or None if it fails."""

    def __init__(
        self, unknowns: Unknowns, target: Target, run: Callable[[dict[str, float]], Trial | None]
    ) -> None:
        self._unknowns, self._target, self._run = unknowns, target, run
        self.best, self._size = np.zeros(len(unknowns.keys)), 0
        self.unresolved = target.unresolved
        self._failed: list[Floats] = []
        self._wanted_step = 0.0

    def solve(self) -> None:
        with suppress(_Settled):
            while True:
                with suppress(_LongStep):
                    return self._solve_from(self.best)

    def _solve_from(self, origin: Floats) -> None:
        """SciPy's first step from 0 is at most 1, and each good step doubles that limit. A run
        with constants that are far off can be very slow, so it starts anew after a long step."""
        from scipy.optimize import least_squares  # it would slow the start of every run

        bounds = self._unknowns.bounds

        def residuals(shift: Floats) -> Floats:
            return self.residuals((origin + shift).clip(*bounds))

        def accept(shift: Floats) -> Floats:
            before, jacobian = self.best, self._accept((origin + shift).clip(*bounds))
            if np.abs(self.best - before).max() > 1 / 2:
                raise _LongStep
            return jacobian

        # This method starts where it is told to, even on a bound.
        least_squares(
            residuals, 0 * origin, accept, tuple(bounds - origin), "dogbox", 1e-4, _SETTLED, None
        )

    @property
    def is_held_back(self) -> bool:
        """Whether it has stopped short of a step that it wants, since runs fail within that."""
        return any(np.linalg.norm(v - self.best) <= self._wanted_step for v in self._failed)

    def residuals(self, variables: Floats) -> Floats:
        """The residuals; infinite for a failed run, which makes SciPy try a shorter step."""
        values = self._unknowns.values(variables)
        if (trial := self._run(values)) is None:
            self._failed.append(variables.copy())
            return np.full(self._size, np.inf)
        residuals = self._target.residuals(on_the_rig(trial.points, values))
        self._size = len(residuals)
        return residuals

    def jacobian(self, variables: Floats) -> Floats:
        unknowns, here, columns = self._unknowns, self.residuals(variables), []
        trial = self._run(values := unknowns.values(variables))
        assert trial
        for step in _DIFFERENCE * np.eye(len(variables)):
            moved = unknowns.values(variables + step)
            changes = [moved[key] - values[key] for key in unknowns.constants]
            points = trial.points + np.tensordot(changes, trial.slopes, 1)
            columns.append((self._target.residuals(on_the_rig(points, moved)) - here) / _DIFFERENCE)
        return np.transpose(columns)

    def _accept(self, variables: Floats) -> Floats:
        """The Jacobian, which SciPy asks for at each accepted point. It also tests convergence."""
        from scipy.optimize import lsq_linear

        self.best = variables.copy()
        jacobian, residuals = self.jacobian(variables), self.residuals(variables)
        step = lsq_linear(jacobian, -residuals, tuple(self._unknowns.bounds - variables)).x
        errors = np.sqrt(
            np.diag(covariance(jacobian, residuals + jacobian @ step, self.unresolved))
        )
        if (np.abs(step) < np.maximum(_SETTLED, _NEGLIGIBLE * errors)).all():
            self._wanted_step = 0.0
            raise _Settled
        self._wanted_step = float(np.linalg.norm(step))
        return jacobian
