"""The references and measures of `validation/` can tell right from wrong."""

import numpy as np
import pytest

import phasefield_ip as pf
from validation.checks import limit_load, quench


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


def test_a_step_just_past_the_limit_load_does_not_refine_without_end(monkeypatch):
    steps, nodes = pf.steps, []

    def counted(*arguments):
        for step in steps(*arguments):
            nodes.append(step.row["nodes"])
            yield step

    monkeypatch.setattr(pf, "steps", counted)
    # A runaway then ends as out of memory, which the check raises.
    monkeypatch.setattr("phasefield_ip.stepping.adaptivity.request.most_cells", lambda _: 2000)
    (row,) = limit_load.check()
    assert row.passed and max(nodes) < 500
