"""The demos of the user's own terms give what the theory says."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from support import ONE_AND_TWO_RANKS, ROOT, python

import phasefield_ip as pf
from phasefield_ip.results.frames import read_frame

DEMOS = ROOT / "demos"


@pytest.mark.parametrize("name", ["film", "solute"])
def test_each_is_short(name):
    assert len((DEMOS / f"{name}.py").read_text(encoding="utf-8").splitlines()) < 40


def longest_strip(strain):
    """By shear lag with λ = 1. A longer one would exceed the strength at its middle."""
    cracking_strain = np.sqrt(3 * 1 / (8 * 0.1 * 1e5))
    return (
        2 * np.arccosh(strain / (strain - cracking_strain)) if strain > cracking_strain else np.inf
    )


@pytest.mark.long
@pytest.mark.parametrize("ranks", ONE_AND_TWO_RANKS)
def test_the_cracks_of_the_film_are_spaced_as_shear_lag_says(ranks, tmp_path):
    python(DEMOS / "film.py", ranks=ranks, cwd=tmp_path)
    folder, before = tmp_path / "output" / "film", np.array([12.0])
    for step, strain in enumerate(pf.read_result(folder).history["load"], start=1):
        frame = read_frame(folder, step)
        broken = np.unique(frame.points[frame.arrays["damage"] > 0.8, 0])
        bands = np.split(broken, np.flatnonzero(np.diff(broken) > 0.2) + 1)
        # A strip ends where a crack's broken core begins.
        ends = [0, *(end for band in bands if len(band) for end in band[[0, -1]]), 12]
        strips = np.diff(ends)[::2]
        assert strips.max() <= longest_strip(strain)
        if len(strips) > len(before):
            # The step ends at the onset, and a strip's length is known to a cell.
            assert before.max() + 12 / 360 > longest_strip(strain)
        before = strips
    assert longest_strip(strain) / 2 < 12 / len(strips) < longest_strip(strain)


@pytest.mark.long
def test_the_plate_breaks_once_the_solute_has_lowered_the_toughness_to_g(tmp_path, monkeypatch):
    """G goes with the square of the stretch, and is the toughness at the stretch that breaks."""
    monkeypatch.chdir(tmp_path)
    demo = runpy.run_path(str(DEMOS / "solute.py"))
    rows = pf.read_result("output/solute").history
    step = int(rows["step"][rows["force"] < rows["force"][0] / 2][0])
    frame = read_frame(tmp_path / "output" / "solute", step)
    tip = np.linalg.norm(frame.points - [0.5, 0.5, 0], axis=1).argmin()
    plain = pf.Problem(
        mesh=demo["problem"].mesh,
        materials=[replace(demo["steel"], toughness=2.7)],
        boundaries=[pf.Fix("bottom"), pf.Displacement("top", y=1.0)],
        model=demo["problem"].model,
    )
    rising = pf.solve(plain, pf.Loading([0, 0.005, 0.007], [0.005, 5e-5]), quiet=True).history
    breaking = rising["load"][rising["force"].argmax()]
    wanted = pytest.approx((0.004 / breaking) ** 2, rel=0.05)
    assert step > 1 and 1 - 0.8 * frame.arrays["solute"][tip] == wanted
