"""The user's own terms, against closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from own_terms import ELASTIC, E, Foundation, Swelling, Viscosity
from scipy.special import erfc
from support import STEEL, bar, block, history, long, on_ranks

import phasefield_ip as pf
from phasefield_ip.results.frames import read_frame

SHAPES = {
    "triangles": (2, True, "strain", 1.0),
    "ring": (2, False, "axisymmetric", np.pi),
    "sheet": (2, False, "stress", 1.0),
    "tetrahedra": (3, True, "strain", 1.0),
    "hexahedra": (3, False, "strain", 1.0),
}
"""The dimension, whether the cells are simplices, the plane, and the area of the cross-section."""

EACH_SHAPE = pytest.mark.parametrize(
    "shape", ["triangles", *long("ring", "sheet", "tetrahedra", "hexahedra")]
)


def column(shape, *terms, across=2, rows=4, **keys):
    """It is 2 high, and in uniaxial stress."""
    dim, simplex, plane, _ = SHAPES[shape]
    mesh = block((across, rows, 2)[:dim], (1.0, 2.0, 1.0)[:dim], simplex=simplex)
    problem = bar(mesh, ELASTIC, plane=plane, split="none", damage="AT1")
    return replace(problem, terms=terms, **keys)


def on_foundation(shape, stiffness=E / 2, **keys):
    problem = column(shape, Foundation("bottom", stiffness=stiffness), **keys)
    return replace(problem, boundaries=[b for b in problem.boundaries if b.on != "bottom"])


def run(problem, path, step, **output):
    loading, solver = pf.Loading(path, step), pf.Solver(tolerance=1e-10)
    return pf.solve(problem, loading, solver, quiet=True, pictures=False, **output).history


def heights(function):
    return function.function_space.tabulate_dof_coordinates()[:, 1].round(12)


@EACH_SHAPE
def test_a_foundation_is_a_spring_in_series_and_keeps_its_history(shape):
    *_, last = pf.steps(on_foundation(shape), pf.Loading([0, 2e-3, 1e-3], 1e-3))
    force = SHAPES[shape][3] * E / 4 * 1e-3
    assert [last.force, last.row["foundation_force"]] == pytest.approx([force, force])
    assert last.row["foundation_energy"] == pytest.approx(force * 1e-3 / 4)
    assert last.row["external_work"] == pytest.approx(force * 1e-3 / 2)
    assert last.largest_lift.x.array == pytest.approx(1e-3 * (heights(last.largest_lift) == 0))


def test_a_foundation_alone_holds_a_body():
    problem = on_foundation("triangles")
    problem = replace(problem, boundaries=[pf.Fix("left", ["x"]), pf.Traction("top", y=1.0)])
    assert run(problem, [0, 50], 50)["displacement"] == pytest.approx([50 * 4 / E])
    with pytest.raises(pf.InputError, match="free to move in x"):
        run(replace(problem, boundaries=problem.boundaries[1:]), [0, 50], 50)


@EACH_SHAPE
def test_a_viscous_bar_has_its_force_its_stress_and_its_dissipation(shape, tmp_path):
    problem, area = column(shape, Viscosity(viscosity=30.0)), SHAPES[shape][3]
    folder = problem.mesh.comm.bcast(tmp_path)
    rows = run(problem, [0, 2e-3, 1e-3], [1e-3, 5e-4], output=folder)
    stress = E * rows["load"] / 2 + 30 * np.array([1, 1, -1, -1]) / 2
    assert rows["force"] == pytest.approx(area * stress)
    time = np.array([1, 2, 2.5, 3]) * 1e-3
    assert rows["viscosity_energy"] == pytest.approx(30 / 4 * time * 2 * area)
    assert read_frame(folder, 4).arrays["stress"][:, 1] == pytest.approx(stress[-1])


def test_a_slow_creep_under_a_held_force_is_no_overload():
    """The Kelvin-Voigt solid, by the backward Euler method."""
    problem, relaxation = column("triangles", Viscosity(viscosity=E * 1e6)), 1e6
    pull = pf.Traction("top", y=50.0, amplitude=[0, 1, 1])
    problem = replace(problem, boundaries=[*problem.boundaries[:-1], pull])
    rows = run(problem, [0, 1e5, 1e6], 1e5)
    strain = 50 / E * (1 - (1 + 1e5 / relaxation) ** -np.arange(1.0, 11))
    assert rows["displacement"] == pytest.approx(2 * strain)
    with pytest.raises(pf.InputError, match="takes no time"):
        run(problem, [0, 0, 1e6], 1e5)
    with pytest.raises(pf.InputError, match=r"from load 0 to 1 takes no time.*start the path at 0"):
        pf.solve(problem, pf.Loading([1, 2, 3], 1, time=[0, 1, 2]), quiet=True)


@EACH_SHAPE
def test_a_field_keeps_to_its_bounds_and_a_history_reaches_the_stored_fields(shape, tmp_path):
    problem = column(shape, Swelling())
    folder = problem.mesh.comm.bcast(tmp_path)
    rows = run(problem, [0, 4e-4, 1.2e-3, 6e-4], 1.0, output=folder)
    assert rows["max_swelling"] == pytest.approx([1e-4, 2e-4, 2e-4], rel=1e-5)
    strains = np.array([1e-4, 4e-4, 1e-4])
    assert rows["force"] == pytest.approx(SHAPES[shape][3] * E * strains, rel=1e-5)
    arrays = read_frame(folder, 3).arrays
    assert arrays["swelling"] == pytest.approx(2e-4, rel=1e-5)
    assert arrays["largest_strain"] == pytest.approx(4e-4, rel=1e-5)


class Creep(pf.Term):
    history = [pf.HistoryVariable("creep"), pf.HistoryVariable("age", "nodes", initial=5.0)]

    def eigenstrain(self, at):
        return at.creep

    def update(self, at):
        return {"creep": at.creep + 0.1 * at.time_step, "age": at.time}


def test_the_stored_stress_is_that_of_the_history_that_the_step_was_solved_with(tmp_path):
    problem = column("triangles", Creep(), gauges=[pf.Gauge("middle", (0.5, 1.0))])
    rows = run(problem, [0, 2e-3], 1e-3, output=tmp_path, units={"age": "s"})
    assert rows["force"] == pytest.approx([E * 5e-4, E * 9e-4])
    assert read_frame(tmp_path, 2).arrays["stress"][:, 1] == pytest.approx(E * 9e-4)
    assert rows["gauge_middle_age"] == pytest.approx(rows["load"])
    with pytest.raises(pf.InputError, match="not 'aeg'; did you mean 'age'"):
        run(problem, [0, 2e-3], 1e-3, units={"aeg": "s"})


def test_a_nodal_history_is_updated_up_to_the_border_of_its_place():
    (step,) = pf.steps(column("triangles", Creep("upper")), pf.Loading([0, 1e-3], 1e-3))
    assert step.age.x.array == pytest.approx(np.where(heights(step.age) >= 1, 1e-3, 5))


def test_a_term_acts_in_its_place_alone_and_needs_its_constants_only_there():
    materials = [pf.Material(**ELASTIC), pf.Material(**ELASTIC, region="upper", viscosity=E)]
    problem = column("triangles", Viscosity("upper"), materials=materials)
    assert run(problem, [0, 1], 1)["force"] == pytest.approx([1 / (1 / E + 1 / (2 * E))])
    with pytest.raises(pf.InputError, match="needs viscosity: give it there, or in material 0"):
        run(replace(problem, terms=[Viscosity()]), [0, 1], 1)


@pytest.mark.parametrize(
    "stiffness",
    [
        f"{E} * 500 * time",
        lambda x, time: E * 500 * time,
        f"{E} * 5 * temperature",
    ],
)
def test_a_constant_may_depend_on_the_time_or_the_temperature(stiffness):
    problem = on_foundation("triangles", f"{E}", temperature=pf.Temperature(100.0))
    problem = replace(problem, terms=[Foundation("bottom", stiffness=stiffness)])
    rows = run(problem, [0, 2e-3], 1e-3)
    assert rows["force"] == pytest.approx(rows["load"] * E / (2 + 1 / (500 * rows["load"])))


def test_a_constant_may_depend_on_an_unknown_field():
    """With the resistance E (1 + s / s₀), the swelling s obeys ε = 2 s + s² / s₀."""
    rows = run(
        column("triangles", Swelling(resistance=f"{E} * (1 + swelling / 1e-3)")), [0, 4.2e-4], 1
    )
    assert rows["max_swelling"] == pytest.approx([1e-4], rel=1e-5)


@EACH_SHAPE
def test_a_solute_diffuses_into_a_half_space(shape):
    solute = pf.Diffusion("solute", diffusivity=100.0, initial=0.25, prescribed=[("bottom", 1.25)])
    # A ring's lumped capacity is uneven next to its axis, so its cells must be small there too.
    problem = column(shape, solute, across=20 if shape == "ring" else 2, rows=40)
    *_, last = pf.steps(problem, pf.Loading([0, 1e-3], 2.5e-4))
    exact = 0.25 + erfc(heights(last.solute) / (2 * np.sqrt(100 * 1e-3)))
    assert last.solute.x.array == pytest.approx(exact, abs=0.015)


def test_a_solute_lowers_the_strength():
    """The AT1 strength goes with the root of the toughness. The solute is all but uniform."""
    solute = pf.Diffusion("solute", diffusivity=1e9, prescribed=[("top", "min(1e4 * time, 1)")])
    material = STEEL | {"poisson_ratio": 0.0, "toughness": "2.7 * (1 - 0.75 * solute)"}
    strength = np.sqrt(3 * E * 2.7 / (8 * 0.5)) / 2
    problem = column("triangles", solute, materials=[pf.Material(**material)])
    rows = history(problem, [0, *(2 * strength / E * np.array([0.99, 1.01]))], 1)
    assert rows["max_damage"][0] == 0 < rows["max_damage"][1]


def test_an_adapted_mesh_carries_every_kind_of_variable():
    """A solute comes late and refines the mesh, once the bar has been pulled and half released."""
    solute = pf.Diffusion("c", diffusivity=0.05, prescribed=[("top", "where(time > 2, 1, 0)")])
    terms = [Foundation("bottom", stiffness=E / 2), Viscosity(viscosity=1e-9), Swelling(), solute]
    problem = on_foundation("triangles", adaptivity=pf.Adaptivity(cell_size=0.05))
    pull = pf.Displacement("top", y=1e-3, amplitude=[0, 2, 1, 1])
    problem = replace(problem, terms=terms, boundaries=[problem.boundaries[0], pull])
    _, before, last = pf.steps(problem, pf.Loading([0, 1, 2, 3], 1))
    assert last.row["nodes"] > 2 * before.row["nodes"]
    assert last.force == pytest.approx(E * (1e-3 - 4e-4) / 4, rel=1e-4)
    assert last.largest_strain.x.array == pytest.approx(4e-4, rel=1e-4)
    lifts = last.largest_lift.x.array[heights(last.largest_lift) == 0]
    assert lifts == pytest.approx(8e-4, rel=1e-4)


def test_an_adaptive_run_with_a_term_in_a_box_resumes(tmp_path):
    """The box cuts the first cells. Its dashpot is in parallel with the upper 0.7 of the bar."""
    box = Viscosity({"y": [1.3, 2]}, viscosity=E)
    problem = column("triangles", box, adaptivity=pf.Adaptivity(cell_size=0.05))
    run(problem, [0, 1], 1, output=tmp_path)
    finer = replace(problem, adaptivity=pf.Adaptivity(cell_size=0.04))
    rows = run(finer, [0, 2], 1, output=tmp_path, resume=True)
    assert rows["force"][0] == pytest.approx(E / (1.3 + 0.7 / 2), rel=0.02)
    assert rows["force"][1] == pytest.approx((2 * E - 0.7 * rows["force"][0] / 4) / 1.65, rel=0.02)


def closed_forms(shape, folder):
    test_a_foundation_is_a_spring_in_series_and_keeps_its_history(shape)
    test_a_viscous_bar_has_its_force_its_stress_and_its_dissipation(shape, Path(folder, "a"))
    test_a_field_keeps_to_its_bounds_and_a_history_reaches_the_stored_fields(
        shape, Path(folder, "b")
    )
    test_a_solute_diffuses_into_a_half_space(shape)
    test_a_term_acts_in_its_place_alone_and_needs_its_constants_only_there()
    test_a_constant_may_depend_on_an_unknown_field()
    test_an_adapted_mesh_carries_every_kind_of_variable()


@pytest.mark.mpi
@pytest.mark.parametrize("shape", ["triangles", *long("ring", "tetrahedra")])
def test_two_ranks_give_the_closed_forms(shape, tmp_path):
    on_ranks(2, closed_forms, shape, str(tmp_path))
