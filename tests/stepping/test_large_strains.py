"""A run goes over to finite strains when they matter, and then buckles, necks and tears."""

from dataclasses import replace

import numpy as np
import pytest
from large import METAL, RUBBER, SHEAR, SPRING, end_of, problem_of, pulled_block, solved, strip
from large import swift_stress as flow_stress
from support import AS_GIVEN, ONE_AND_TWO_RANKS, block, on_ranks

import phasefield_ip as pf

EULER = np.pi**2 * 210e3 / 12 / 100**2
"""The buckling load of the strip between pins."""
CLAMPED = [pf.Fix("left"), pf.Displacement("right", x=-1.0, y=0.0)]


def switches(result):
    return [text for text in result.summary["chosen"] if text.startswith("finite strains")]


def test_small_strains_stay_while_they_meet_the_target():
    result = solved(pulled_block(SPRING), 0.01)
    assert result.summary["kinematics"] == "small" and not switches(result)
    exact = solved(pulled_block(SPRING, model={"kinematics": "finite"}), 0.01).summary["peak_force"]
    assert 0 < result.summary["peak_force"] - exact < result.summary["peak_force_error"]


@pytest.mark.parametrize("target", [0.02, 0.005])
def test_no_row_misses_the_target_and_the_run_says_why_it_went_over(target):
    result = solved(pulled_block(METAL, accuracy=pf.Accuracy(target=target)), 0.1, step=0.002)
    stretch, force = 1 + result.history["load"], result.history["force"]
    flowing = stretch > 1.002
    exact = flow_stress(np.log(stretch[flowing])) / stretch[flowing]
    assert force[flowing] == pytest.approx(exact, rel=target)
    assert len(switches(result)) == 1 and "strain would change" in switches(result)[0]


@pytest.mark.parametrize("keys", [{"model": {"kinematics": "small"}}, {"accuracy": AS_GIVEN}])
def test_small_strains_can_be_forced(keys):
    assert solved(pulled_block(RUBBER, **keys), 2.0).history["force"][-1] == pytest.approx(3.0)


def test_a_beam_that_may_draw_in_stays_small_and_one_that_may_not_does_not():
    def bent(*held):
        return solved(strip([pf.Fix("left"), pf.Traction("right", y=0.1), *held]), 1.0)

    free, held = bent(), bent(pf.Fix("right", ["x"]))
    assert not switches(free) and "stretching" in switches(held)[0]


def test_a_cantilever_follows_the_elastica():
    """Mattiasson (1981) tabulates the elliptic integrals, here for P L² / EI = 2."""
    result = solved(strip([pf.Fix("left"), pf.Traction("right", y=2 * EULER / np.pi**2)]), 1.0)
    assert end_of(result.history) == pytest.approx([-16.064, 49.346], rel=0.02)


def test_a_pressure_that_follows_the_surface_counts():
    """A thick tube of rubber. With a² − A² = b² − B², p = G ln(λa / λb) + G (λb⁻² − λa⁻²) / 2."""
    mesh = block((4, 1), (1.0, 0.2), simplex=True)
    mesh.domain.geometry.x[:, 0] += 1
    supports = [pf.Fix("bottom", ["y"]), pf.Fix("top", ["y"]), pf.Pressure("left", 1.0)]
    tube = problem_of(mesh, RUBBER, supports, "axisymmetric", gauges=[pf.Gauge("a", (1, 0))])
    history = solved(tube, 0.15, step=0.005).history
    inner = 1 + history["gauge_a_x"]
    outer = np.sqrt(inner**2 + 3) / 2
    exact = SHEAR * (np.log(inner / outer) + (outer**-2 - inner**-2) / 2)
    assert history["load"] == pytest.approx(exact, rel=0.02)


def test_a_column_that_yields_first_bows_as_early_as_at_finite_strain():
    steel = SPRING | {"yield_stress": 355.0, "hardening_modulus": 2000.0}
    auto, finite = (
        solved(strip(CLAMPED, 12.0, steel, model={"kinematics": name}), 0.2, step=0.05).history
        for name in ("auto", "finite")
    )
    assert auto["force"][-1] == pytest.approx(finite["force"][-1], rel=0.02)
    assert auto["force"].max() == pytest.approx(finite["force"].max(), rel=0.02)


def test_a_ring_buckles_under_a_pressure_that_follows_it():
    """At p = 3 E I / R³ (Bresse, 1866). No step may run away with the pressure."""
    mesh = block((1, 24), (1.0, np.pi / 2))
    radius, angle = (points := mesh.domain.geometry.x)[:, 0] + 49.5, points[:, 1].copy()
    points[:, :2] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    supports = [pf.Fix("bottom", ["y"]), pf.Fix("top", ["x"]), pf.Pressure("right", 1.0)]
    ring = problem_of(mesh, SPRING, supports, gauges=[pf.Gauge("a", (50, 0))])
    history = solved(ring, 0.5, step=0.05).history
    bowed = history["load"][np.abs(history["gauge_a_x"]) > 1]
    assert bowed[0] == pytest.approx(3 * 210e3 / 12 / 50**3, rel=0.03)
    assert history["iterations"].sum() < 1500


def check_column():
    result = solved(strip(CLAMPED), 0.2)
    assert result.summary["peak_force"] == pytest.approx(4 * EULER, rel=0.03)
    assert "buckle" in switches(result)[0] and not result.history["negative_modes"].any()


@pytest.mark.parametrize("ranks", ONE_AND_TWO_RANKS)
def test_a_perfect_column_buckles_at_euler_s_load(ranks):
    on_ranks(ranks, check_column) if ranks > 1 else check_column()


def test_a_column_buckles_in_any_units():
    material = SPRING | {"young_modulus": 210e9}
    problem = problem_of(block((20, 1), (0.1, 0.001)), material, CLAMPED)
    assert solved(problem, 2e-4).summary["peak_force"] == pytest.approx(4e3 * EULER, rel=0.03)


def test_a_dead_load_bends_a_buckled_column_over():
    """At 1.518 times Euler's load, the tip turns by 100° (Timoshenko and Gere, 1961)."""
    history = solved(strip([pf.Fix("left"), pf.Traction("right", x=-EULER / 4)]), 1.518).history
    assert np.abs(end_of(history)) == pytest.approx([100 - 34.9, 79.2], rel=0.02)


def test_a_run_resumes_on_either_side_of_the_change(tmp_path):
    problem, path = pulled_block(METAL), (0.005, 0.05, 0.1)
    whole = solved(problem, *path).history
    for count in (1, 2, 3):
        parts = solved(problem, *path[:count], output=tmp_path, pictures=False, resume=count > 1)
        assert parts.summary["kinematics"] == ("finite" if count > 1 else "small")
    assert parts.history["force"][-1] == pytest.approx(whole["force"][-1], rel=1e-5)
    assert len(switches(parts)) == 1


def tapered_bar(material, notch=0.0, **keys):
    """Half a round bar of radius 1, which is narrowest at y = 0."""
    mesh = block((3, 12), (1.0, 4.0), simplex=True)
    points = mesh.domain.geometry.x
    points[:, 0] *= 0.99 + 0.0025 * points[:, 1] + notch * np.minimum(points[:, 1], 1) ** 2
    gauge = pf.Gauge("bar", (0, 3), minus=(0, 0), extensometer=True)
    supports = [pf.Fix("bottom", ["y"]), pf.Displacement("top", y=1.0)]
    return problem_of(mesh, material, supports, "axisymmetric", gauges=[gauge], **keys)


def test_a_bar_necks_at_considere_s_load_and_its_true_curve_goes_on():
    history = solved(tapered_bar(METAL), 1.2).history
    nominal, strain = (history[f"gauge_bar_{n}"] for n in ("engineering_stress", "true_strain"))
    # The wider sections beside the narrowest hold it back a little.
    assert 1 < nominal.max() / (flow_stress(0.19) * np.exp(-0.19)) < 1.015
    assert nominal == pytest.approx(history["force"] / (np.pi * 0.99**2), rel=0.002)
    assert history["gauge_bar_engineering_strain"] == pytest.approx(history["gauge_bar_y"] / 3)
    assert nominal[-1] < 0.97 * nominal.max() and strain[-1] > 0.4
    # The neck's pressure adds Bridgman's few percent.
    excess = history["gauge_bar_true_stress"][strain > 0.01] / flow_stress(strain[strain > 0.01])
    assert excess.min() > 0.98 and excess.max() < 1.1


def test_a_hardening_law_is_fitted_past_the_neck():
    problem, loading = tapered_bar(METAL), pf.Loading([0, 1.2])
    test = pf.solve(problem, loading, quiet=True).history
    guess = replace(problem.materials[0], hardening=METAL["hardening"] | {"exponent": 0.23})
    key, measured = "material.0.hardening.exponent", (test["displacement"], test["force"])
    found = pf.fit(replace(problem, materials=[guess]), loading, measured, [key], quiet=True)
    assert found.values[key] == pytest.approx(0.2, rel=0.01)


def strain_at_first_damage(plane, **constants):
    material = SPRING | {"breakable": True, "yield_stress": 300.0, "hardening_modulus": 1000.0}
    material |= {"toughness": 64.0, "length_scale": 1.0} | constants
    problem = pulled_block(material, plane, (1, 1), model={"damage": "AT1"})
    rows = (step.row for step in pf.steps(problem, pf.Loading([0, 0.06], 0.0005)))
    return next(row["max_plastic_strain"] for row in rows if row["max_damage"] > 1e-4)


def test_hydrostatic_tension_breaks_a_metal_sooner():
    """Plane strain has η = 1 / √3. Damage starts where the weighted work is w₀ / 2 = 12."""

    def work(strain):
        return 300 * strain + 500 * strain**2 + (300 + 1000 * strain) ** 2 / 2 / 210e3

    weight = np.exp(1.5 * (3**-0.5 - 1 / 3))
    assert work(strain_at_first_damage("stress")) == pytest.approx(12, rel=0.03)
    assert work(strain_at_first_damage("strain")) == pytest.approx(12 / weight, rel=0.03)
    unweighted = strain_at_first_damage("strain", triaxiality_exponent=0.0)
    assert work(unweighted) == pytest.approx(12, rel=0.03)


def test_an_exponent_that_would_overflow_is_refused():
    with pytest.raises(pf.InputError, match="triaxiality_exponent must be at most 10"):
        pulled_block(METAL | {"triaxiality_exponent": 1000})


def test_an_extensometer_needs_two_points():
    with pytest.raises(pf.InputError, match="two points"):
        pf.Gauge("bar", "top", minus=(0, 0), extensometer=True)
