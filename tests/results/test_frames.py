"""The stored fields, as ParaView and pyvista read them."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from mpi4py import MPI
from support import AS_GIVEN, DUCTILE, STEEL, bar, block, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.results import frames

UNBREAKING = STEEL | {"toughness": 1e9, "poisson_ratio": 0.0}


def last_grid(folder):
    reader = pyvista.get_reader(Path(folder) / "fields.pvd")
    reader.set_active_time_point(reader.number_time_points - 1)
    return reader.read()[0]


def solved(problem, folder, load=0.002):
    options = {"output": folder, "pictures": False, "quiet": True, "overwrite": True}
    return pf.solve(problem, pf.Loading([0, load], load), **options)


def stepped(mesh):
    from dolfinx import fem  # It must come after MPI.

    function = fem.Function(fem.functionspace(mesh.domain, ("DG", 0)))
    function.interpolate(lambda x: np.where(x[0] < 0.5, 1e3, 3e3))
    return function


def side_by_side_bars_keep_their_own_stress(folder, simplex):
    mesh = block((4, 4), (1.0, 2.0), simplex=simplex)
    for moduli, right in [
        ([1e3, 3e3], 3.0),
        (["where(x < 0.5, 1e3, 3e3)"], 3.0),
        (["1e3 + 10 * (x >= 0.5)"], 1.01),
        (["where(x < 0.53, 1e3, 3e3)"], 3.0),
        (["2e3 + 1e3 * abs(x - 0.5) / (x - 0.5)"], 3.0),
        (["2e3 + 1e3 * tanh(1e3 * (x - 0.5))"], 3.0),
        ([lambda x: np.where(x[0] < 0.5, 1e3, 3e3)], 3.0),
        ([stepped(mesh)], 3.0),
    ]:
        materials = [UNBREAKING | {"young_modulus": modulus} for modulus in moduli]
        materials[0]["region"] = {"x": [0, 0.5 * (3 - len(moduli))]}
        solved(bar(mesh, *materials), folder)
        grid = last_grid(folder)
        is_right = grid.cell_centers().points[:, 0] > 0.5
        stress = grid["stress"][grid.cell_connectivity.reshape(grid.n_cells, -1), 1]
        assert stress / np.where(is_right, right, 1)[:, None] == pytest.approx(1, rel=1e-6), moduli
        assert (grid.cell_data["region"] == is_right * (len(moduli) - 1)).all()
        MPI.COMM_WORLD.barrier()


@pytest.mark.parametrize("simplex", [False, True])
def test_stress_is_not_averaged_across_a_jump(tmp_path, simplex):
    side_by_side_bars_keep_their_own_stress(tmp_path, simplex)


@pytest.mark.parametrize(
    "change",
    [{"young_modulus": "1e3 * (1 + 4 * (x - 0.5)^2)"}, {"toughness": "1e9 * (1 + (x > 0.5))"}],
)
def test_a_graded_modulus_or_a_jump_in_toughness_splits_no_node(tmp_path, change):
    solved(bar(block((4, 4), (1.0, 2.0)), UNBREAKING | change), tmp_path)
    assert last_grid(tmp_path).n_points == 25


def test_a_yielding_bar_beside_an_elastic_one_keeps_its_pressure(tmp_path):
    """On triangles the ductile material's pressure comes from the averaged dilatation."""
    ductile = DUCTILE | {"toughness": 1e9, "region": {"x": [0, 0.5]}}
    problem = bar(block((4, 4), (1.0, 2.0), simplex=True), ductile, STEEL | {"toughness": 1e9})
    result = solved(problem, tmp_path, 0.01)
    assert result.history["max_plastic_strain"][0] > 0
    _, stress = result.plot_profile((0, 1.1), (0.999, 1.1), "stress_yy").axes[0].lines[0].get_data()
    assert stress[:495] == pytest.approx(stress[0], rel=1e-4) and stress[0] < 2 * 300 / 3**0.5
    assert stress[505:] == pytest.approx(210e3 / 0.91 * 0.005, rel=1e-4)


def cells_have_positive_volumes(folder, cell, refined=False):
    from dolfinx import mesh as meshes

    kind, is_plane = getattr(meshes.CellType, cell), cell in ("triangle", "quadrilateral")
    create = meshes.create_unit_square if is_plane else meshes.create_unit_cube
    domain = create(MPI.COMM_WORLD, *[2] * (2 if is_plane else 3), kind)
    domain.geometry.x[:, 0] *= -1
    problem = pf.Problem(
        mesh=pf.from_dolfinx(domain),
        materials=[pf.Material(**STEEL)],
        boundaries=[pf.Fix({"y": 0}), pf.Displacement({"y": 1}, y=1.0)],
        adaptivity=pf.Adaptivity(cell_size=0.25) if refined else None,
        accuracy=AS_GIVEN,
    )
    nodes = solved(problem, folder, 0.01 if refined else 1e-4).history.get("nodes")
    assert not refined or nodes[-1] > 9
    grid = last_grid(folder)
    if is_plane:
        corners = grid.points[grid.cell_connectivity.reshape(grid.n_cells, -1)]
        assert (np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1)[:, 2] > 0).all()
    else:
        assert (grid.compute_cell_sizes()["Volume"] > 0).all()
    assert grid.integrate_data()["Area" if is_plane else "Volume"] == pytest.approx(1)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_cells_have_positive_volumes(tmp_path, cell):
    cells_have_positive_volumes(tmp_path, cell, refined=cell == "triangle")


def on_two_ranks(folder):
    side_by_side_bars_keep_their_own_stress(folder, True)
    cells_have_positive_volumes(folder, "triangle", refined=True)


@pytest.mark.mpi
def test_jumps_and_volumes_on_two_ranks(tmp_path):
    on_ranks(2, on_two_ranks, str(tmp_path))


def traffic():
    """The bytes that this process has read and written."""
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["rchar"]) + int(counts["wchar"])


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="it needs Linux's counters")
def test_a_late_step_reads_and_writes_no_more_than_an_early_one(tmp_path, monkeypatch):
    marks, write = [], frames.write_frame
    monkeypatch.setattr(frames, "write_frame", lambda *a: (marks.append(traffic()), write(*a)))
    problem, loading = pulled(block((1, 2), (1.0, 2.0)), damage="AT1"), pf.Loading([0, 8e-5], 1e-6)
    pf.solve(problem, loading, output=tmp_path, pictures=False, quiet=True)
    costs = np.diff(marks)
    # Reading the history's titles fills a buffer, which the first 40 rows do not.
    assert np.median(costs[-10:]) < 1.02 * np.median(costs[45:55])
    assert pyvista.get_reader(tmp_path / "fields.pvd").time_values == list(range(1, 81))
