"""The solver's own steps: the answer does not depend on those that were typed."""

from dataclasses import replace

import numpy as np
import pytest
from own_terms import Viscosity
from support import DUCTILE, STEEL, bar, block, on_ranks, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.plots.result import stored_steps
from phasefield_ip.stepping.stepper import Stepper

YOUNG, TOUGHNESS, LENGTH = (STEEL[key] for key in ("young_modulus", "toughness", "length_scale"))
BRITTLE = STEEL | {"poisson_ratio": 0.0}
AT1_STRENGTH = (3 * YOUNG * TOUGHNESS / (8 * LENGTH)) ** 0.5
AT2_STRENGTH = 9 / 16 * (YOUNG * TOUGHNESS / (3 * LENGTH)) ** 0.5
COHESIVE = BRITTLE | {"tensile_strength": 400.0}
SHARE = 0.02 / 4


def rod(material=BRITTLE, end=None, target=0.02, **model):
    problem = bar(block((1, 2), (1.0, 1.0), simplex=True), material, **{"damage": "AT1"} | model)
    ends = [*problem.boundaries[:-1], end or problem.boundaries[-1]]
    return replace(problem, boundaries=ends, accuracy=pf.Accuracy(target=target))


def cracked():
    mesh = block((2, 2), (1.0, 1.0), simplex=True)
    problem = pulled(mesh, STEEL | {"length_scale": 0.15}, damage="AT1")
    return replace(problem, cracks=[pf.Crack([(0, 0.5), (0.3, 0.5)])], accuracy=pf.Accuracy())


def rows_of(problem, *path_and_step, **loading):
    return pf.solve(problem, pf.Loading(*path_and_step, **loading), quiet=True).history


@pytest.mark.parametrize("step", [None, 0.007])
@pytest.mark.parametrize("target", [0.02, 0.004])
@pytest.mark.parametrize(
    ("material", "damage", "strength"),
    [(BRITTLE, "AT1", AT1_STRENGTH), (BRITTLE, "AT2", AT2_STRENGTH), (COHESIVE, "PF-CZM", 400.0)],
)
def test_a_step_over_the_peak_finds_the_strength(material, damage, strength, target, step):
    problem = rod(material, target=target, damage=damage, kinematics="small")
    rows = rows_of(problem, [0, 0.1], step, stop_below=0.9)
    assert rows["force"].max() == pytest.approx(strength, rel=target / 4)
    assert rows["step_error"].max() <= target / 4 and rows["added"][-1] == 1


def test_an_elastic_run_adds_nothing():
    assert list(rows_of(rod(), [0, 0.001, -0.001])["load"]) == [0.001, -0.001]
    assert not rows_of(rod(DUCTILE), [0, 0.001], 0.00025)["added"].any()


def drop_is_closed_in():
    loading = pf.Loading([0, 0.008], 0.002)
    steps = list(pf.steps(cracked(), loading))
    assert [step.load for step in steps if not step.added] == loading.loads
    loads, forces = np.transpose([(step.load, step.force) for step in steps])
    drop = np.diff(forces).argmin()
    assert forces[drop] - forces[drop + 1] > 0.1 * forces.max()
    assert loads[drop + 1] < (1 + 1.3 * SHARE) * loads[drop]
    fine = rows_of(cracked(), [0, 0.008], 0.0001, stop_below=0.9)
    assert forces.max() == pytest.approx(fine["force"].max(), rel=0.01)


def test_a_drop_lies_between_two_close_rows_and_is_solved_once(monkeypatch):
    def counted(self, number, level):
        solution = solve(self, number, level)
        before, after = self.state.fields["damage"], solution.point["damage"]
        runs.append(np.sum(after - before > 0.5))
        return solution

    solve, runs = Stepper.solve, []
    monkeypatch.setattr(Stepper, "solve", counted)
    rows = rows_of(replace(rod(), mesh=block((1, 8), (1.0, 8.0), simplex=True)), [0, 0.1])
    assert np.count_nonzero(runs) == 1
    drop = np.diff(rows["force"]).argmin()
    assert rows["force"][drop + 1] < 0.1 * rows["force"][drop]
    assert rows["load"][drop + 1] < (1 + 1.3 * SHARE) * rows["load"][drop]


@pytest.mark.mpi
def test_a_drop_is_closed_in_on_two_ranks():
    on_ranks(2, drop_is_closed_in)


def test_crack_control_finds_the_same_peak_with_no_step():
    plain = rows_of(cracked(), [0, 0.02], stop_below=0.5)
    followed = rows_of(cracked(), [0, 0.02], stop_below=0.5, crack_step=0.05)
    assert followed["force"].max() == pytest.approx(plain["force"].max(), rel=SHARE)
    assert np.diff(followed["crack_size"]).max() <= 0.05
    assert followed["added"].sum() > followed["follows_crack"].sum() > 0


@pytest.mark.parametrize(
    ("material", "limit"),
    [(BRITTLE, AT1_STRENGTH), (DUCTILE | {"toughness": 2e3}, 2 / 3**0.5 * 300)],
)
def test_the_limit_load_is_found_before_the_run_ends(material, limit, tmp_path):
    problem = rod(material, pf.Traction("top", y=1.0))
    with pytest.raises(pf.ConvergenceError, match="more than the part can carry"):
        pf.solve(problem, pf.Loading([0, 5000]), output=tmp_path / "a", pictures=False, quiet=True)
    assert stored_history(tmp_path / "a")["force"][-1] == pytest.approx(limit, rel=1.2 * SHARE)


def test_flow_under_turning_loads_is_that_of_short_steps():
    """A stretch across relaxes the stress of one that is held."""
    problem = rod(DUCTILE | {"toughness": 2e3, "poisson_ratio": 0.0}, plane="stress")
    ends = [
        pf.Displacement("top", y=0.004, amplitude=[0, 1, 1]),
        pf.Displacement("right", x=-0.01, amplitude=[0, 0, 1]),
    ]
    problem = replace(problem, boundaries=[*problem.boundaries[:-1], *ends])
    short = replace(problem, accuracy=pf.Accuracy(as_given=True))
    own, short, one = (
        rows_of(each, [0, 1, 2], step)["reaction_top_y"]
        for each, step in ((problem, None), (short, 0.005), (short, 1))
    )
    assert abs(own[-1] - short[-1]) < 0.01 * short.max() < abs(one[-1] - short[-1]) / 4
    assert len(own) < 100


def test_creep_follows_its_closed_form_between_the_rows_too():
    problem = replace(rod(end=pf.Traction("top", y=100.0, amplitude=1.0)))
    rows = rows_of(replace(problem, terms=[Viscosity(viscosity=YOUNG)]), [0, 0], time=[0, 1000])
    times = np.linspace(0.01, 10, 200)
    creep = np.interp(times, rows["time"], rows["displacement"]) * YOUNG / 100
    assert creep == pytest.approx(1 - np.exp(-times), abs=0.01)
    assert len(rows["time"]) < 150


@pytest.mark.long
def test_a_quench_cracks_between_two_times_at_which_it_is_free_of_stress():
    material = BRITTLE | {"thermal_expansion": 1e-5, "conductivity": 1.0, "heat_capacity": 1.0}
    cooled = pf.Convection("right", -1300.0, coefficient=5.0, amplitude=1.0)
    problem = rod(material, cooled, target=0.05, plane="stress")
    # So near its onset, 5% of the damage is 0.4% of the stress. Only the steps shall matter.
    problem = replace(problem, mesh=block((32, 16), (1.0, 1.0), simplex=True))
    times = [0, *np.geomspace(0.01, 0.5, 25), 1000]
    own = rows_of(problem, [0, 0], time=[0, 1000])
    short = rows_of(problem, [0] * len(times), time=times)
    assert short["max_damage"][-1] > 0
    assert own["max_damage"][-1] == pytest.approx(short["max_damage"][-1], rel=0.05)


def test_a_formula_is_followed_to_where_it_turns():
    rows = rows_of(rod(end=pf.Displacement("top", y="0.001 * sin(2 * pi * load)")), [0, 1], 0.5)
    assert rows["load"] == pytest.approx([0.25, 0.5, 0.75, 1], abs=1e-5)
    assert list(rows["added"]) == [1, 0, 1, 0]


def test_a_formula_is_not_followed_before_its_path_begins():
    rows = rows_of(rod(end=pf.Displacement("top", y="1e-4 * (300 - load)")), [300, 290])
    assert list(rows["load"]) == [300, 290] and not rows["max_damage"].any()


@pytest.mark.parametrize(
    ("load", "path", "gain"),
    [("", [0, 1], 1), ("", [1, -1], 5 / 3), (" * sin(2 * pi * load)", [0, 1], 5 / 3)],
)
@pytest.mark.parametrize(("cycles", "jump"), [(4.5, False), (3000, True)])
def test_a_life_needs_no_step(load, path, gain, cycles, jump):
    """At a third of its strength, a bar lives 5 α_T / ψ rises of ψ. With ν = 0, two thirds of
    that rise in compression too."""
    stress = AT1_STRENGTH / 3
    material = BRITTLE | {"fatigue_threshold": cycles * gain / 5 * stress**2 / (2 * YOUNG)}
    problem = rod(material, pf.Traction("top", y=f"{stress}{load}" if load else stress))
    loading = pf.Loading(path, cycles=10_000, cycle_jump=jump)
    life = pf.solve(problem, loading, quiet=True).summary["life"]
    assert life == pytest.approx(cycles, rel=0.003, abs=0.6)


def stored(problem, loading, folder, **options):
    pf.solve(problem, loading, output=folder, pictures=False, quiet=True, **options)
    return stored_history(folder)


@pytest.mark.parametrize("crack_step", [None, 0.05])
def test_a_run_that_stopped_between_two_loads_goes_on_as_an_unbroken_one(crack_step, tmp_path):
    loading = pf.Loading([0, 0.008, 0.009], crack_step=crack_step, stop_below=0.05)
    whole = stored(cracked(), loading, tmp_path / "whole")
    first = replace(loading, path=[0, 0.008], stop_below=0.99)
    assert stored(cracked(), first, tmp_path / "parts")["added"].all()
    with pytest.raises(pf.InputError, match="the load of step"):
        stored(cracked(), replace(loading, step=0.001), tmp_path / "parts", resume=True)
    parts = stored(cracked(), loading, tmp_path / "parts", resume=True)
    for name in ("load", "force", "added"):
        assert parts[name] == pytest.approx(whole[name], rel=1e-4)


def test_cycles_of_a_formula_resume(tmp_path):
    end = pf.Displacement("top", y="0.002 * sin(2 * pi * load)")
    problem, loading = rod(BRITTLE | {"fatigue_threshold": 1.0}, end), pf.Loading([0, 1], cycles=3)
    whole = stored(problem, loading, tmp_path / "whole")
    stored(problem, replace(loading, cycles=1), tmp_path / "parts")
    parts = stored(problem, loading, tmp_path / "parts", resume=True)
    assert parts["load"] == pytest.approx(whole["load"])
    assert parts["load"][parts["cycle_peak"] == 1] == pytest.approx([0.25] * 3, abs=1e-5)


def test_fields_every_counts_the_steps_that_were_asked_for(tmp_path):
    rows = stored(rod(damage="AT2"), pf.Loading([0, 0.002], 0.0005), tmp_path / "a", fields_every=2)
    assert rows["added"].any()
    steps = stored_steps(pf.read_result(tmp_path / "a"))
    assert list(rows["load"][np.subtract(steps, 1)]) == [0.001, 0.002]


def test_as_given_divides_a_path_with_no_step():
    rows = rows_of(replace(rod(), accuracy=pf.Accuracy(as_given=True)), [0, 0.001])
    assert rows["load"] == pytest.approx(np.linspace(0, 0.001, 101)[1:]) and "added" not in rows
