"""Standard errors and correlations of a least-squares fit, and what they say of the constants."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..runtime.parallel import Floats

_SINGULAR = 1e-5
"""The relative singular value below which it is within the error of the derivatives."""

_INSEPARABLE = 0.995
"""The correlation at which two constants are ten times less certain than each would be alone."""

_UNDETERMINED = 0.5
"""The standard error of an undetermined variable: about half of a positive constant."""

_MOST_SERIAL = 0.95
"""The largest serial correlation of the residuals. Any curve has a few independent points."""


def covariance(jacobian: Floats, residuals: Floats, unresolved: Floats) -> Floats:
    """s² (JᵀJ)⁻¹ (1 + ρ) / (1 − ρ), with ρ the correlation of successive residuals.

    A model that misses the curve's shape leaves long runs of one sign. The last factor keeps those
    from counting as many independent points. To that it adds J⁺ D² J⁺ᵀ, with D the diagonal of
    what the cells and the steps leave `unresolved` in each residual.
    """
    squares = float(residuals @ residuals) or np.finfo(float).eps
    serial = np.clip(residuals[1:] @ residuals[:-1] / squares, 0, _MOST_SERIAL)
    variance = squares / max(len(residuals) - jacobian.shape[1], 1) * (1 + serial) / (1 - serial)
    shapes, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    seen = sizes > _SINGULAR * sizes[0]
    # A direction that the curve does not see gets a deviation of a thousand.
    variances = np.where(seen, variance / np.where(seen, sizes, 1) ** 2, 1e6)
    spread = directions[seen].T / sizes[seen] @ (shapes[:, seen].T * unresolved)
    return np.asarray(directions.T * variances @ directions + spread @ spread.T)


def correlations(covariances: Floats) -> Floats:
    deviations = np.sqrt(np.diag(covariances))
    return np.asarray((covariances / np.outer(deviations, deviations)).clip(-1, 1))


def doubts(keys: Sequence[str], covariances: Floats) -> list[str]:
    linked, found, named = correlations(covariances), [], set()
    for i, j in combinations(range(len(keys)), 2):
        if abs(linked[i, j]) > _INSEPARABLE:
            named |= {i, j}
            found.append(
                f"the curve cannot tell {keys[i]} from {keys[j]} (correlation "
                f"{linked[i, j]:+.3f}); fix one of them, or measure it in another test"
            )
    vague = set(np.flatnonzero(np.diag(covariances) > _UNDETERMINED**2).tolist()) - named
    return found + [f"the curve does not determine {keys[i]}" for i in sorted(vague)]
