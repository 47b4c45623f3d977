"""The time of an increment: held loads, paths that go back, cycles, and crack control."""

from dataclasses import replace

import numpy as np
import pytest
from support import STEEL, bar, block, on_ranks, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.optimize.problem import NotConverged
from phasefield_ip.schemes.monolithic import Monolithic

RELAXATION_TIME, EXPANSION = 2.0, 1e-5
LUMPED = STEEL | {"thermal_expansion": EXPANSION, "conductivity": 1e5, "heat_capacity": 1.0}


def lumped_bar(surroundings=1.0, *, amplitude=None, pull=0.0, **material):
    """It conducts so well that τ dT/dt = T∞ − T, and is held at its ends: its force is −E β T."""
    problem = bar(block((1, 2), (1.0, 1.0)), LUMPED | material, damage="AT1", split="none")
    film = pf.Convection(
        "right", surroundings, coefficient=1 / RELAXATION_TIME, amplitude=amplitude
    )
    ends = [*problem.boundaries[:-1], pf.Displacement("top", y=pull)]
    return replace(problem, boundaries=[*ends, film], gauges=[pf.Gauge("g", [0.1, 0.5])])


def temperatures(times, knots, values):
    """The closed form for a T∞ that is linear between the knots: a sum of ramps' responses."""
    kinks = np.diff(np.diff(values) / np.diff(knots), prepend=0)
    since = (np.asarray(times)[:, None] - np.array(knots[:-1])).clip(min=0)
    return (since + RELAXATION_TIME * np.expm1(-since / RELAXATION_TIME)) @ kinks


@pytest.mark.parametrize(
    ("path", "keys", "knots", "values"),
    [
        ([0, 2, -1], {}, [0, 2, 5], [0, 2, -1]),
        ([0, 2, 2, 0], {"time": [0, 0.5, 3, 4]}, [0, 0.5, 3, 4], [0, 2, 2, 0]),
        ([0, 2], {"cycles": 2}, [0, 2, 4, 6, 8], [0, 2, 0, 2, 0]),
        ([0, 2, 0], {"cycles": 2, "time": [0, 1, 4]}, [0, 1, 4, 5, 8], [0, 2, 0, 2, 0]),
    ],
)
def test_the_temperature_lags_as_its_closed_form(path, keys, knots, values):
    result = pf.solve(
        lumped_bar(), pf.Loading(path, 1, **keys), units={"temperature": "K"}, quiet=True
    )
    rows = result.history
    assert ("time" in rows) == ("time" in keys)
    times = rows.get("time", np.arange(1, 1 + len(rows["step"])))
    assert times[-1] == knots[-1]
    assert rows["gauge_g_T"] == pytest.approx(temperatures(times, knots, values), abs=2e-3)
    assert result.summary["units"]["gauge_g_T"] == "K"


def test_a_periodic_formula_restarts_the_load_and_not_the_time_even_in_halved_steps(monkeypatch):
    def failing_if_long(scheme, step, guess):
        if step.time - step.start.time > 0.2:
            raise NotConverged("too long")
        return solve(scheme, step, guess)

    solve = Monolithic.solve_from
    monkeypatch.setattr(Monolithic, "solve_from", failing_if_long)
    loading = pf.Loading([0, 2], 0.5, time=[0, 1], cycles=3)
    with pytest.warns(pf.Notice):
        rows = pf.solve(lumped_bar("sin(pi * load)"), loading, quiet=True).history
    times, lag = 0.25 * np.arange(1, 13), 2 * np.pi * RELAXATION_TIME
    phase = 2 * np.pi * times
    wanted = (np.sin(phase) - lag * np.cos(phase) + lag * np.exp(-times / 2)) / (1 + lag**2)
    assert rows["time"] == pytest.approx(times) and set(rows["substeps"]) == {2}
    assert rows["gauge_g_T"] == pytest.approx(wanted, abs=2e-4)


def test_a_transient_that_relieves_the_part_is_no_failure():
    problem = replace(lumped_bar(0.0, amplitude=1), temperature=pf.Temperature(initial=-50.0))
    result = pf.solve(problem, pf.Loading([0, 1], 1, cycles=6), quiet=True)
    assert result.history["force"][-1] < 0.01 * result.history["force"][0]
    assert result.summary["life"] is None


def test_skipping_cycles_keeps_the_life_of_thermal_fatigue():
    problem = lumped_bar(-80.0, fatigue_threshold=0.8)
    loading = pf.Loading([0, 1, 0], 1, time=[0, 6, 12], cycles=999, stop_below=0.8)
    each, skipping = (
        pf.solve(problem, replace(loading, cycle_jump=jump), quiet=True) for jump in (False, True)
    )
    life, rows = each.summary["life"], skipping.history
    assert skipping.summary["life"] == pytest.approx(life, rel=0.03)
    assert len(rows["cycle"]) < life / 2
    same = np.searchsorted(each.history["time"], rows["time"][:-1])
    assert rows["gauge_g_T"][:-1] == pytest.approx(each.history["gauge_g_T"][same], rel=2e-3)


@pytest.mark.parametrize("held", [False, True])
def test_the_time_is_held_while_a_crack_takes_the_load_back(held):
    """Cooling adds to the stress of a pulled bar, which snaps back while it is pulled or held."""
    problem = lumped_bar(-100.0, amplitude=1, pull=1.0, length_scale=0.1, heat_capacity=0.1)
    ends = pf.Unbreakable(["bottom", "top"])
    problem = replace(
        problem, mesh=block((1, 40), (0.2, 2.0)), boundaries=[*problem.boundaries, ends]
    )
    path, time = ([0, 0.012, 0.012], [0, 0.001, 1]) if held else ([0, 0.02], [0, 0.1])
    loading = pf.Loading(path, 0.004, time=time, crack_step=0.04, stop_below=0.5)
    rows = pf.solve(problem, loading, quiet=True).history
    falls = np.diff(rows["load"]) < 0
    assert falls.sum() > 3 and rows["force"][-1] < 0.5 * rows["force"].max()
    assert np.diff(rows["time"]).min() == 0 and not np.diff(rows["time"])[falls][1:].any()
    assert rows["gauge_g_T"] == pytest.approx(100 * np.expm1(-rows["time"] / 0.04), abs=0.2)
    assert rows["kkt_residual"].max() <= 1e-6


def test_a_case_resumes_only_with_the_times_that_it_had(case, capsys):
    def run(path, time):
        keys = [
            f"loading.path={path}",
            "output.pictures=false",
            *[f"loading.time={time}"] * bool(time),
        ]
        out = ["-o", str(case.parent / "out"), "--resume"]
        return main(["run", str(case), *out, *(f"--set={key}" for key in keys)])

    assert run([0, 0.002], [0, 5]) == 0
    assert run([0, 0.002, 0.002], [0, 6, 7]) == 2
    assert "the time of step 1 was 5 and is 6" in capsys.readouterr().err
    assert run([0, 0.002, 0.002], None) == 2
    assert run([0, 0.002, 0.002], [0, 5, 7]) == 0
    assert list(stored_history(case.parent / "out")["time"]) == [5, 7]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": [0, 1, 2]}, "one value for each of the 2 points"),
        ({"time": 1}, "one value for each"),
        ({"time": [1, 2]}, "start at 0"),
        ({"time": [0, -1]}, "never fall"),
        ({"time": [0, 1], "cycles": 2}, "how long the way back takes"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(pf.InputError, match=message):
        pf.solve(lumped_bar(), pf.Loading([0, 1], 1, **keys))


def on_several_ranks():
    test_a_transient_that_relieves_the_part_is_no_failure()
    test_the_time_is_held_while_a_crack_takes_the_load_back(held=True)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, on_several_ranks)
