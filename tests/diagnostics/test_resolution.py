"""The warnings about cells that are too coarse for the length scale."""

from dataclasses import replace

import pytest
from support import (
    STEEL,
    block,
    pulled,
)

import phasefield_ip as pf
from phasefield_ip.errors import Notice


def test_coarse_cells_are_warned_of_before_the_run_and_once_when_the_crack_enters_them():
    def plate(counts):
        clamped = pulled(block(counts, (1.0, 2.0)))
        return replace(clamped, boundaries=[*clamped.boundaries, pf.Unbreakable(["bottom", "top"])])

    problem = plate((2, 4))
    with pytest.warns(Notice) as caught:
        result = pf.solve(problem, pf.Loading([0, 0.03], 0.005), quiet=True)
    before, during = result.summary["warnings"]
    assert [str(warning.message) for warning in caught] == [before, during]
    assert "the smallest is 1 ℓ" in before
    assert "the crack has entered cells larger than ℓ/2" in during
    fine = pf.solve(plate((4, 8)), pf.Loading([0, 0.03], 0.005), quiet=True)
    assert not fine.summary["warnings"]


def test_the_cell_size_that_the_manual_allows_draws_no_warning():
    material = STEEL | {"length_scale": 0.1}
    problem = pulled(pf.specimen("notched-tension", cell_size=0.05), material)
    result = pf.solve(problem, pf.Loading([0, 0.012], 0.004), quiet=True)
    assert result.history["max_damage"][-1] > 0.99
    assert not [text for text in result.summary["warnings"] if "cells" in text]
