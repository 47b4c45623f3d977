"""The size of a problem, as `check` reports it."""

import pytest
from support import DUCTILE, STEEL, block, body_of, pulled, unloaded

from phasefield_ip.schemes.sizing import estimate


@pytest.mark.parametrize(
    ("material", "plane"), [(STEEL, "stress"), (DUCTILE, "strain"), (DUCTILE, "stress")]
)
def test_the_unknowns_are_those_that_are_solved_for(material, plane):
    problem = pulled(block((2, 3), (1.0, 2.0)), material, plane=plane)
    assert estimate(problem).unknowns == len(unloaded(body_of(problem))[1].start)
