"""Life, `stop_below` and the peak are the same however the loads are written."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import AS_GIVEN, STEEL, block, on_ranks

import phasefield_ip as pf
from phasefield_ip.problem.peak import Peak
from phasefield_ip.results.crack_growth import at_peaks, growth_rates
from phasefield_ip.results.summary import describe_ending

EXPANSION, HEIGHT = 1e-5, 0.5
MATERIAL = STEEL | {"poisson_ratio": 0.0, "thermal_expansion": EXPANSION, "fatigue_threshold": 1e9}
YOUNG = STEEL["young_modulus"]
STRENGTH = (3 * YOUNG * STEEL["toughness"] / (8 * STEEL["length_scale"])) ** 0.5
LIMIT = STRENGTH / YOUNG * HEIGHT
"""The travel at which damage starts. The bar is too short to localise, and has a section of 1."""
A = 0.8 * LIMIT
HELD, STILL = pf.Fix("bottom", ["y"]), pf.Fix("top", ["y"])
WAVE = f"{A} * sin(pi * load)"


def top(y=1.0, **more):
    return pf.Displacement("top", y=y, **more)


def stretch(travel=1.0, **more):
    """The cooling that strains the bar as this travel does."""
    return pf.Temperature(change=-travel / (EXPANSION * HEIGHT), **more)


def solve(loads, path, step, threshold=1e9, output=None, resume=False, **loading):
    """Compression does no damage, and a broken bar still carries it."""
    heat = [load for load in loads if isinstance(load, pf.Temperature)]
    problem = pf.Problem(
        mesh=block((2, 2), (1.0, HEIGHT)),
        materials=[pf.Material(**MATERIAL | {"fatigue_threshold": threshold})],
        boundaries=[pf.Fix("left", ["x"]), *(load for load in loads if load not in heat)],
        temperature=heat[0] if heat else pf.Temperature(change=0.0, amplitude=0),
        model=pf.Model(damage="AT1", split="spectral", plane="stress"),
        accuracy=AS_GIVEN,
    )
    files = {"output": output, "resume": resume, "pictures": False, "fields_every": 0}
    return pf.solve(problem, pf.Loading(path, step, **loading), quiet=True, **files)


CYCLES = {
    "plain": ([HELD, top()], [0, A], A),
    "negative": ([HELD, top(-1.0)], [0, -A, 0], A),
    "other end": ([STILL, pf.Displacement("bottom", y=-1)], [0, A], A),
    "from the peak": ([HELD, top()], [A, 0, A], A),
    "amplitude": ([HELD, top(A, amplitude=[0, 1, 0])], [0, 1, 2], 1),
    "formula": ([HELD, top(WAVE)], [0, 1], 0.5),
    "formula of a whole period": ([HELD, top(f"-{WAVE}")], [4, 6], 0.5),
    "formula there and back": ([HELD, top(WAVE)], [0, 0.5], 0.5),
    "function": ([HELD, top(lambda x, load: A * np.sin(np.pi * load))], [0, 1], 0.5),
    "formula of the place": ([HELD, top(f"y / {HEIGHT} * {WAVE}")], [0, 1], 0.5),
    "formulas on both ends": (
        [top(f"{WAVE} / 2"), pf.Displacement("bottom", y=f"-{WAVE} / 2")],
        [0, 1],
        0.5,
    ),
    "shifted origin": ([pf.Displacement("bottom", y=-A, amplitude=1), top()], [-A, 0, -A], A),
    "thermal preload": ([HELD, top(), stretch(-3 * A, amplitude=1)], [3 * A, 4 * A], A),
    "compression first": ([HELD, top()], [0, -A, A, 0], A),
    "compression last": ([HELD, top()], [0, A, -A, 0], A),
    "mostly compression": ([HELD, top()], [0, -3 * A, A], 4 * A),
    "temperature": ([HELD, STILL, stretch()], [0, A], A),
    "heating first": ([HELD, STILL, stretch()], [0, -2 * A, A], 3 * A),
    "temperature by amplitude": ([HELD, STILL, stretch(A, amplitude=[0, 1])], [0, 1], 1),
}
ENERGY = YOUNG * (A / HEIGHT) ** 2 / 2


def bar_life(threshold, share):
    """Of the uniform bar: 1 − α = f ψ_c / ψ, and each cycle adds g(α) ψ to ᾱ."""
    accumulated, cycle, intact = 0.0, 0, 1.0
    while intact**2 >= share:
        left = (2 * threshold / (max(accumulated, threshold) + threshold)) ** 2
        intact = min(left * (LIMIT / A) ** 2, 1)
        accumulated, cycle = accumulated + intact**2 * ENERGY, cycle + 1
    return cycle


@cache
def plain_life(threshold):
    return solve(*CYCLES["plain"], threshold, cycles=1000, cycle_jump=True).summary["life"]


@pytest.mark.parametrize("jump", [False, True])
@pytest.mark.parametrize("name", CYCLES)
def test_life_and_peak(name, jump):
    threshold = ENERGY * (4 if jump else 1)
    result = solve(*CYCLES[name], threshold, cycles=1000, cycle_jump=jump)
    life = plain_life(threshold) if jump else bar_life(threshold, 0.1)
    assert life == pytest.approx(bar_life(threshold, 0.1), rel=0.03)
    assert result.summary["life"] == life - (name == "from the peak")  # The first rise is no cycle.
    assert abs(result.peak_force) == pytest.approx(0.8 * STRENGTH, rel=1e-4)
    forces = at_peaks(result.history)["force"] / result.peak_force
    assert forces[0] == pytest.approx(1) and 0 < forces[-1] < 0.1


PULL = YOUNG * A / HEIGHT
FORCES = {
    "traction": ([pf.Traction("top", y=PULL)], [0, 1], 1),
    "pressure": ([pf.Pressure("top", PULL)], [0, 2, -1], 3),
    "formula": ([pf.Traction("top", y=f"{PULL} * sin(pi * load)")], [0, 1], 0.5),
    "relieved preload": (
        [pf.Traction("top", y=PULL, amplitude=1), pf.Pressure("top", PULL)],
        [1, 0],
        1,
    ),
}


@pytest.mark.parametrize("jump", [False, True])
@pytest.mark.parametrize("name", FORCES)
def test_under_a_force_the_bar_fails_with_its_first_damage(name, jump):
    loads, *path = FORCES[name]
    result = solve([HELD, *loads], *path, 3 * ENERGY, cycles=100, cycle_jump=jump)
    assert result.summary["life"] == bar_life(3 * ENERGY, 1) == 6
    assert at_peaks(result.history)["reaction_bottom_y"] == pytest.approx(-PULL, rel=1e-4)


@pytest.mark.parametrize("jump", [False, True])
@pytest.mark.parametrize("name", ["formula", "compression first", "heating first"])
def test_an_elastic_part_outlasts(name, jump):
    result = solve(*CYCLES[name], cycles=3, cycle_jump=jump, stop_below=0.99)
    assert describe_ending(result.summary) == "the part outlasted all cycles"


@pytest.mark.parametrize("jump", [False, True])
@pytest.mark.parametrize("step", [LIMIT, 9 * LIMIT])
def test_a_part_that_breaks_at_once_has_a_life_of_one_cycle(step, jump):
    result = solve([HELD, top()], [0, 9 * LIMIT], step, cycles=3, cycle_jump=jump)
    assert result.summary["life"] == 1
    assert step > LIMIT or result.peak_force == pytest.approx(STRENGTH, rel=1e-2)


@pytest.mark.parametrize("jump", [False, True])
def test_a_resumed_run_has_the_same_life_and_keeps_its_cycle(tmp_path, jump):
    loads, path, step = CYCLES["compression first"]

    def run(cycles, path=path, step=step, **more):
        more |= {"cycles": cycles, "cycle_jump": jump}
        return solve(loads, path, step, ENERGY, tmp_path, cycles > 4, **more).summary["life"]

    assert run(4) is None
    for changed in ({"path": [0, -A / 2, A, 0]}, {"step": A / 2}):
        with pytest.raises(pf.InputError, match="cannot be resumed"):
            run(100, **changed)
    life = run(100)
    assert life == run(200) == pytest.approx(bar_life(ENERGY, 0.1), abs=jump)


STEP = LIMIT / 4
PATHS = {
    "plain": ([HELD, top()], [0, 9 * LIMIT], STEP),
    "negative": ([HELD, top(-1.0)], [0, -9 * LIMIT], STEP),
    "compression first": ([HELD, top()], [-3 * LIMIT, 0, 9 * LIMIT], [3 * LIMIT, STEP]),
    "unloading between": ([HELD, top()], [0, 1.25 * LIMIT, -2 * LIMIT, 9 * LIMIT], STEP),
    "small preload": ([HELD, top(), stretch(-LIMIT / 2, amplitude=1)], [0, 9 * LIMIT], STEP),
    "large preload": ([HELD, top(), stretch(-3 * LIMIT, amplitude=1)], [0, 9 * LIMIT], STEP),
    "load that falls": ([HELD, top(f"{LIMIT} * (9 - load)")], [9, 0], 0.25),
    "amplitude": ([HELD, top(LIMIT, amplitude=np.arange(12) / 4)], [0] * 12, 1),
    "temperature": ([HELD, STILL, stretch()], [0, 9 * LIMIT], STEP),
    "heating between": ([HELD, STILL, stretch()], [0, 1.25 * LIMIT, -2 * LIMIT, 9 * LIMIT], STEP),
    "cooling that outweighs a push": ([HELD, top(-1.0), stretch(2.0)], [0, 9 * LIMIT], STEP),
    "relief by heat while the travel goes on": (
        [HELD, top(), stretch(LIMIT, amplitude=[0, 0, -2, -2])],
        [0, 1.25 * LIMIT, 2 * LIMIT, 9 * LIMIT],
        STEP,
    ),
}


@pytest.mark.parametrize("name", PATHS)
def test_stop_below_and_peak(name):
    """Past its limit, the bar's force falls with the cube of the strain: 0.512, then 0.296."""
    result = solve(*PATHS[name], stop_below=0.4)
    sign = -1 if name in ("negative", "cooling that outweighs a push") else 1
    assert result.peak_force * sign == pytest.approx(STRENGTH, 1e-2)
    assert abs(result.history["force"][-1]) == pytest.approx(STRENGTH / 1.5**3, rel=1e-3)
    assert describe_ending(result.summary).startswith("stopped early")


@pytest.mark.parametrize("preload", [0, 3])
def test_following_a_crack_from_a_preload(preload):
    loads = [HELD, top(), stretch(-preload * LIMIT, amplitude=1)]
    result = solve(loads, [0, 9 * LIMIT], 0.7 * LIMIT, crack_step=0.05, stop_below=0.4)
    assert result.peak_force == pytest.approx(STRENGTH, rel=0.01)
    assert 0 < result.history["force"][-1] < 0.4 * result.peak_force < result.history["force"][-2]


def test_a_stricter_stop_below_cannot_place_a_failure_among_skipped_cycles(tmp_path):
    job = (*CYCLES["plain"], 20 * ENERGY, tmp_path)
    assert solve(*job, cycles=120, cycle_jump=True).summary["life"] is None
    with pytest.raises(pf.InputError, match="the part failed between cycles"):
        solve(*job, resume=True, cycles=500, cycle_jump=True, stop_below=0.8)


def test_the_rates_of_a_crack_need_no_origin_of_the_travel():
    """With the compliance C = 1 + a and a travel of 1 from its origin, G = 1 / 2C²."""
    sizes = np.linspace(0, 1, 201)
    force = 1 / (1 + sizes)
    rows = {"cycle": 1 + np.arange(201), "crack_size": sizes, "force": force, "load": 0 * sizes}
    rows |= {"displacement": 0 * sizes + 7, "elastic_energy": force / 2}
    gauged = rows | {"gauge_tip_G": np.where(sizes < 0.5, force**2 / 2, np.nan)}
    middles = (np.arange(8) + 0.5) / 8
    for history in (rows, gauged):
        assert growth_rates(history, 0)[0] == pytest.approx(0.5 / (1 + middles) ** 2, rel=0.015)


def test_a_stored_run_has_the_same_peak(tmp_path):
    result = solve(*PATHS["large preload"], output=tmp_path, stop_below=0.4)
    assert pf.read_result(tmp_path).peak_force == result.peak_force > 0


@pytest.mark.parametrize("jump", [False, True])
def test_a_part_that_breaks_across_the_machines_axis_fails_too(jump):
    """The load cell reads a slight compression from the side, which a broken bar carries."""
    side = pf.Displacement("right", x=-A / 10)
    result = solve(
        [HELD, side, top(A, amplitude=[0, 1])], [0, 1], 1, ENERGY, cycles=99, cycle_jump=jump
    )
    assert result.summary["life"] == pytest.approx(bar_life(ENERGY, 0.1), abs=jump)
    assert result.history["force"][-1] == pytest.approx(YOUNG * A / 10 * HEIGHT, rel=1e-3)


def test_a_free_body_fails_when_its_thermal_stress_is_gone():
    """A layer that shrinks on a stiff one which cannot break. No support takes a force."""
    film = pf.Material(**MATERIAL | {"fatigue_threshold": ENERGY}, region="upper")
    base = pf.Material(young_modulus=1e3 * YOUNG, poisson_ratio=0, breakable=False, region="lower")
    problem = pf.Problem(
        mesh=block((1, 8), (1.0, 8.0)),
        materials=[film, base],
        boundaries=[pf.Fix("bottom", ["y"]), pf.Fix("left", ["x"])],
        temperature=stretch(),
        model=pf.Model(damage="AT1", split="none"),
        accuracy=AS_GIVEN,
    )
    loading = pf.Loading([0, A], A, cycles=10**5, cycle_jump=True, stop_below=0.5)
    result = pf.solve(problem, loading, quiet=True)
    energy = result.history["elastic_energy"]
    assert result.summary["life"] and energy[-1] < 0.5 * energy[0] < energy[-2]
    even = replace(problem, materials=[replace(film, region=None)])
    even = replace(even, model=replace(even.model, plane="stress"))
    assert pf.solve(even, replace(loading, cycles=9), quiet=True).summary["life"] is None


@pytest.mark.parametrize("loading", [{"stop_below": 0.5}, {"crack_step": 1}, {"cycles": 3}])
def test_each_row_is_read_once(loading, monkeypatch):
    added, add = [], Peak.add
    monkeypatch.setattr(Peak, "add", lambda self, row: (added.append(row), add(self, row)))
    steps = solve([HELD, top()], [0, A], A / 8, **loading).summary["steps"]
    assert len(added) == 2 * steps  # by the load control, and for the summary


def on_each_rank():
    for name in ("formulas on both ends", "mostly compression", "temperature"):
        test_life_and_peak(name, jump=False)
    test_life_and_peak("heating first", jump=True)
    test_stop_below_and_peak("relief by heat while the travel goes on")


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, on_each_rank)
