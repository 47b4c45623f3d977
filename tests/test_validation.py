"""The references and measures of `validation/` can tell right from wrong."""

import numpy as np
import pytest

from validation.checks import quench


@pytest.mark.parametrize(
    ("depths", "passes"),
    [
        ([0.3, 0.6] * 10, True),
        ([0.2, 0.4, 0.2, 0.8] * 5, True),
        ([0.5, 0.501] * 10, False),
        ([0.3, 0.3, 0.6, 0.6] * 5, False),
        (np.random.default_rng(0).uniform(0.2, 0.8, 20), False),
    ],
)
def test_only_period_doubling_passes_for_it(depths, passes):
    share = quench.alternating_share(np.array(depths))
    assert (share >= 1 - quench.ALTERNATION_TOLERANCE) == passes
