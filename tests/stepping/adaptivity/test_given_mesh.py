"""A run stays on the user's own mesh until that must be refined."""

from dataclasses import replace
from pathlib import Path

import dolfinx
import numpy as np
import pytest
from adaptive import node_points
from mpi4py import MPI
from own_terms import Swelling, Viscosity
from support import DUCTILE, ONE_AND_TWO_RANKS, STEEL, bar, block, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.fem.cut_transfer import CutTransfer
from phasefield_ip.fem.nodes import Nodes
from phasefield_ip.fem.symbols import quadrature_points
from phasefield_ip.fem.variables import HistoryVariable
from phasefield_ip.results.frames import read_frame
from phasefield_ip.stepping.adaptivity.given_mesh import in_simplices

CELLS = [((3, 4), False), ((3, 4), True), ((2, 3, 2), False), ((2, 3, 2), True)]


def by_default(problem, **changes):
    return replace(problem, **{"accuracy": pf.Accuracy()} | changes)


def is_on(step, mesh):
    return step.damage.function_space.mesh is mesh.domain


def weak_bar():
    """Evenly stressed until its weak layer cracks, at a load of 0.0124."""
    strong = STEEL | {"length_scale": 0.125}
    weak = strong | {"region": {"y": [1.0, 1.25]}}
    mesh = block((2, 8), (0.5, 2.0))
    return by_default(bar(mesh, strong | {"toughness": 5.0}, weak, damage="AT1", plane="stress"))


@pytest.mark.parametrize(("counts", "simplex"), CELLS)
def test_a_bar_that_flows_evenly_keeps_its_mesh(counts, simplex):
    mesh = block(counts, (1.0,) * len(counts), simplex=simplex, jitter=0.2)
    metal = DUCTILE | {"toughness": 200.0, "length_scale": 0.05, "hardening_modulus": 2000.0}
    steps = list(
        pf.steps(by_default(bar(mesh, metal, damage="AT1")), pf.Loading([0, 0.004], 0.001))
    )
    assert steps[-1].plastic_strain.x.array.min() > 1e-3
    assert all(is_on(step, mesh) for step in steps)


@pytest.mark.parametrize("simplex", [False, True])
def test_cells_of_about_a_third_of_the_length_scale_stay_along_a_crack(simplex):
    mesh = block((16, 16), (1.0, 1.0), simplex=simplex, jitter=0.2)
    problem = pulled(mesh, STEEL | {"length_scale": 2.7 / 16})
    problem = by_default(problem, cracks=[pf.Crack([[0, 0.5], [0.3, 0.5]])])
    steps = list(pf.steps(problem, pf.Loading([0, 0.012], 0.002)))
    assert steps[-1].force < 0.1 * max(step.force for step in steps)
    assert all(is_on(step, mesh) for step in steps)


@pytest.mark.parametrize("damage", ["AT1", "AT2"])
def test_a_weak_layer_of_one_cell_has_its_own_strength(damage):
    strong = STEEL | {"length_scale": 0.125, "toughness": 20.0}
    weak = strong | {"toughness": 2.7, "region": {"y": [0.5, 1.0]}}
    coarse = bar(block((1, 3), (0.25, 1.5)), strong, weak, damage=damage, plane="stress")
    fine = replace(coarse, mesh=block((1, 72), (0.25, 1.5)))
    found, exact = (
        pf.solve(problem, pf.Loading([0, 0.015], step), quiet=True).peak_force
        for problem, step in ((by_default(coarse), 0.003), (fine, 1e-4))
    )
    assert found == pytest.approx(exact, rel=0.02)


def test_own_terms_and_plastic_strain_survive_the_cut():
    """A load that comes late, on a bar that has flowed evenly, against a run on triangles."""
    metal = {"young_modulus": 210e3, "poisson_ratio": 0.3, "breakable": False}
    metal |= {"yield_stress": 300.0, "hardening_modulus": 2e4}
    late = pf.Traction("right", x="where(load > 0.0045, 1, 0) * 100 * exp(-(y - 0.3)**2 / 0.01)")
    problem = by_default(
        bar(block((3, 3), (1.0, 1.0)), metal), terms=[Swelling(), Viscosity(viscosity=10.0)]
    )
    problem = replace(problem, boundaries=[*problem.boundaries, late])
    cut, simplices = (
        list(pf.steps(replace(problem, mesh=mesh), pf.Loading([0, 0.006], 0.001)))
        for mesh in (problem.mesh, in_simplices(problem.mesh))
    )
    assert any(
        is_on(step, problem.mesh) and step.plastic_strain.x.array.min() > 1e-3 for step in cut
    )
    assert not is_on(cut[-1], problem.mesh)
    for name in ("force", "plastic_energy", "viscosity_energy"):
        assert cut[-1].row[name] == pytest.approx(simplices[-1].row[name], rel=2e-3)


def test_sensitivities_survive_the_cut():
    problem, loading = weak_bar(), pf.Loading([0, 0.016], 0.004)
    history, slopes = pf.sensitivities(problem, loading, ["material.1.toughness"])
    assert history["nodes"][0] < history["nodes"][-1]
    # Most of the crack lies in the weak layer, and its energy goes as the toughness.
    share = (
        2.7 * slopes["material.1.toughness"]["fracture_energy"][-1] / history["fracture_energy"][-1]
    )
    assert 0.6 < share < 1


def check_transfer():
    def at_points(nodes):
        element, cell = nodes.scalar_space.element.basix_element, nodes.mesh.domain.basix_cell()
        return (
            element.tabulate(0, quadrature_points(cell))[0, :, :, 0] @ nodes.points[nodes.of_cells]
        )

    history = [HistoryVariable("inner", extrapolated=True), HistoryVariable("clipped")]
    history += [HistoryVariable("mean", "cells")]
    for counts in ((3, 4), (3, 2, 2)):
        mesh = block(counts, (1.0,) * len(counts))
        coarse, fine = Nodes(mesh), Nodes(in_simplices(mesh))
        values = {"nodal": coarse.points, "mean": coarse.cell_centres[:, None]}
        values |= dict.fromkeys(["inner", "clipped"], at_points(coarse))
        moved = CutTransfer(coarse, fine, history, "nodal").point(values)
        parents = (np.floor(fine.cell_centres * counts)[:, None] + 0.5) / counts
        reach = 1 / np.array(counts) / 12**0.5
        assert moved["nodal"] == pytest.approx(fine.points)
        assert moved["inner"] == pytest.approx(at_points(fine))
        assert moved["mean"] == pytest.approx(parents)
        assert moved["clipped"] == pytest.approx(
            at_points(fine).clip(parents - reach, parents + reach)
        )


def check_cut_midway(folder):
    problem, loading, folder = weak_bar(), pf.Loading([0, 0.02], 0.004), Path(folder)

    def run(name, end=0.02, **options):
        path = replace(loading, path=[0, end])
        return pf.solve(problem, path, output=folder / name, pictures=False, quiet=True, **options)

    whole = run("whole")
    last = len(whole.history["load"])
    kinds = [read_frame(folder / "whole", step).cell_type for step in (1, last)]
    assert kinds == ["quadrilateral", "triangle"]
    assert not any("cut" in warning for warning in whole.summary["warnings"])
    assert any("cut into triangles after load" in text for text in whole.summary["chosen"])
    assert whole.history["force"][-1] < 0.05 * whole.history["force"].max()
    assert whole.history["fracture_energy"][-1] > 2.7 * 0.5
    run("parts", 0.008)
    run("parts", 0.016, resume=True)
    parts = run("parts", resume=True)
    assert parts.history["force"] == pytest.approx(whole.history["force"], abs=1e-3)
    assert pf.read_mesh(folder / "parts" / "mesh.msh").domain.topology.cell_name() == kinds[0]


def check_own_function(cell_type):
    """A DOLFINx mesh has ghost cells, and the user may combine the steps' functions with it."""
    domain = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, dolfinx.mesh.CellType[cell_type])
    toughness = dolfinx.fem.Function(dolfinx.fem.functionspace(domain, ("DG", 0)))
    toughness.interpolate(lambda x: np.where(np.abs(x[1] - 0.5) < 0.25, 2.7, 20.0))
    problem = pf.Problem(
        mesh=domain,
        materials=[pf.Material(**STEEL | {"toughness": toughness, "length_scale": 0.15})],
        boundaries=[
            pf.Fix({"x": 0}, ["x"]),
            pf.Fix({"y": 0}, ["y"]),
            pf.Displacement({"y": 1}, y=1.0),
        ],
        model=pf.Model(damage="AT1", plane="stress"),
    )
    first, *_, last = pf.steps(problem, pf.Loading([0, 0.012], 0.004))
    assert is_on(first, problem.mesh)
    assert first.force == pytest.approx(210e3 * first.load, rel=1e-4)
    assert not is_on(last, problem.mesh)
    broken = node_points(last.damage)[last.damage.x.array > 0.95, 1]
    broken = np.concatenate(MPI.COMM_WORLD.allgather(broken))
    assert 0.25 <= broken.min() <= broken.max() <= 0.75


def check_all(folder):
    check_transfer()
    check_cut_midway(folder)
    check_own_function("quadrilateral")
    check_own_function("triangle")


@pytest.mark.parametrize("ranks", ONE_AND_TWO_RANKS)
def test_the_mesh_is_left_when_a_crack_needs_finer_cells(ranks, tmp_path):
    check_all(tmp_path) if ranks == 1 else on_ranks(ranks, check_all, str(tmp_path))
