"""The no-tension and star-convex splits with adaptivity, resuming and two ranks."""

from pathlib import Path

import pytest
from support import AS_GIVEN, STEEL, block, on_ranks

import phasefield_ip as pf

SPLITS = {"no-tension": {}, "star-convex": {"compressive_strength": 3000.0}}


def resumed_run_equals_the_whole(folder, split):
    problem = pf.Problem(
        mesh=block((4, 4), (2.0, 2.0)),
        materials=[pf.Material(**STEEL | SPLITS[split])],
        boundaries=[pf.Fix("bottom"), pf.Displacement("top", x=0.3, y=1.0)],
        cracks=[pf.Crack([(0, 1), (0.5, 1)])],
        model=pf.Model(damage="AT1", split=split),
        adaptivity=pf.Adaptivity(),
        accuracy=AS_GIVEN,
    )

    def solved(name, end, **options):
        loading, output = pf.Loading([0, end], 0.002), Path(folder) / name
        return pf.solve(problem, loading, output=output, pictures=False, quiet=True, **options)

    whole = solved("whole", 0.01).history["force"]
    solved("parts", 0.004)
    resumed = solved("parts", 0.01, resume=True).history["force"]
    assert whole[-1] < 0.8 * whole.max()
    assert resumed == pytest.approx(whole, abs=1e-4 * whole.max())


@pytest.mark.parametrize("split", SPLITS)
def test_an_adaptive_run_resumes(tmp_path, split):
    resumed_run_equals_the_whole(tmp_path, split)


@pytest.mark.mpi
def test_on_two_ranks(tmp_path):
    on_ranks(2, resumed_run_equals_the_whole, str(tmp_path), "star-convex")
