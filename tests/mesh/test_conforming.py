"""Cells conform to boxes and formulas, and the body and its groups stay as they are."""

from dataclasses import replace
from math import log, pi

import numpy as np
import pytest
from support import block_data

import phasefield_ip as pf
from phasefield_ip.mesh.conforming import box_condition, conformed
from phasefield_ip.mesh.data import Group
from phasefield_ip.mesh.merging import openness, signed_volumes
from phasefield_ip.mesh.nested_cells import NestedCells
from phasefield_ip.mesh.readers import read_data
from phasefield_ip.mesh.refinement import TooManyCells, simplex_measures
from phasefield_ip.mesh.root import root_mesh
from phasefield_ip.mesh.splitting import border_of
from phasefield_ip.mesh.topology import distinct, simplex_sides
from phasefield_ip.user_input.conditions import condition

TOLERANCE, MARGIN = 0.005, 1e-5


def block(dim, jitter=0.2):
    """10 wide each way, with a region that has a ragged border."""
    mesh = block_data((4,) * dim, (10.0,) * dim, simplex=True, jitter=jitter)
    part = np.flatnonzero(mesh.points[mesh.cells].mean(axis=1).sum(axis=1) < 4 * dim)
    return replace(mesh, groups=(*mesh.groups, Group("part", 99, dim, part)))


def corners(box, dim):
    spans = [np.atleast_1d(box.get(axis, [-np.inf, np.inf])) for axis in "xyz"[:dim]]
    return np.array([[span.min(), span.max()] for span in spans], dtype=float).T


def fitted(mesh, *places, **options):
    boxes = [corners(place, mesh.dim) for place in places if isinstance(place, dict)]
    formulas = [condition(place) for place in places if isinstance(place, str)]
    return conformed(mesh, boxes, formulas, margin=MARGIN, tolerance=TOLERANCE, **options)


def rows_of(mesh, group):
    return mesh.cells[group.members] if group.dim == mesh.dim else group.members


def measure(mesh, place, dim):
    if isinstance(place, str):
        (rows,) = (rows_of(mesh, g) for g in mesh.groups if (g.name, g.dim) == (place, dim))
    else:
        box = box_condition(corners(place, mesh.dim))
        inside = box.holds(box.signs_over(mesh.points - MARGIN, mesh.points + MARGIN))
        rows = simplex_sides(mesh.cells, dim + 1).reshape(-1, dim + 1)
        rows = rows[distinct(rows)[0]]
        rows = rows[inside[rows].all(axis=1)]
    return simplex_measures(mesh.points[rows]).sum()


def invariants(mesh, groups):
    """A hanging node would add to the surface, and a cell that is inside out to the volume."""
    sets = [mesh.cells, border_of(mesh.cells), *(rows_of(mesh, g) for g in mesh.groups[:groups])]
    return [simplex_measures(mesh.points[rows]).sum() for rows in sets]


def refined(mesh, size):
    whole = NestedCells.of_root(mesh)
    fine = whole.refined(np.ones(len(mesh.cells), bool), lambda at, _: np.full(len(at), size), 1e6)
    return replace(fine[0].straight, points=fine[0].points), whole.geometry.notices


@pytest.mark.parametrize(
    ("dim", "place", "own_dim", "exact"),
    [
        (2, {"y": [4.9, 5.1]}, 2, 2),
        (2, {"y": [6, 6.001]}, 2, 0.01),
        (2, {"y": 10, "x": [5.5, 5.7]}, 1, 0.2),
        (2, {"y": 3.7}, 1, 10),
        (2, {"x": [3.1, 3.2], "y": [6, 6.3]}, 2, 0.03),
        (2, {"x": 7.49, "y": 0}, 0, 1),
        (2, "abs(y - x) < 1", 2, 19),
        (2, "max(abs(x - 3), abs(y - 4)) < 1 or x > 9.5", 2, 9),
        (2, "(x - 6)^2 + (y - 6)^2 < 9", 2, 9 * pi),
        (2, "(x - 6)^2 + (y - 6)^2 == 9", 1, 6 * pi),
        (2, "(x - 6)^2 + (y - 6)^2 > 0.01", 2, 100 - 0.01 * pi),
        (2, "exp(-100 * ((x - 6)^2 + (y - 6)^2)) > 0.5", 2, pi * log(2) / 100),
        (2, "(y - 6)^2 < 0.01", 2, 2),
        (2, "y == 10 and (x - 6)^2 < 0.01", 1, 0.2),
        (3, {"z": [6, 6.01]}, 3, 1),
        (3, {"x": [1, 9], "y": [4, 4.3], "z": [6, 6.3]}, 3, 0.72),
        (3, {"z": 10, "x": [3, 3.5], "y": [6, 6.2]}, 2, 0.1),
        (3, {"y": 3.7, "z": 6.1}, 1, 10),
        (3, "x^2 + y^2 + (z - 10)^2 < 16", 3, 32 * pi / 3),
        (3, "(x - 6)^2 + (y - 6)^2 < 1 and z == 10", 2, pi),
    ],
)
def test_a_place_has_its_measure(dim, place, own_dim, exact):
    mesh = block(dim)
    cut = fitted(mesh, place)
    is_curved = isinstance(place, str) and "^" in place
    assert measure(cut, place, own_dim) == pytest.approx(
        exact, rel=TOLERANCE if is_curved else 1e-9
    )
    assert invariants(cut, len(mesh.groups)) == pytest.approx(invariants(mesh, len(mesh.groups)))
    assert len(np.unique(cut.cells)) == len(cut.points)
    # In 2D, that is an angle of 169°.
    assert openness(cut.points, cut.cells).min() > (0.2 if dim == 2 else 0.03)
    assert fitted(cut, place).cells is cut.cells


@pytest.mark.parametrize(
    "place",
    [{"x": [2.5, 5], "y": [-1, 7.5]}, {"y": 5 + MARGIN / 2}, {"x": 11}, "x < 5 or y >= 7.5"],
)
def test_a_mesh_that_fits_is_left(place):
    mesh = block(2, jitter=0.0)
    assert fitted(mesh, place).cells is mesh.cells


@pytest.mark.parametrize("dim", [2, 3])
def test_nodes_beside_a_plane_move_onto_it(dim):
    mesh = block_data((4,) * dim, (10.0,) * dim, simplex=True)
    cut = fitted(mesh, {"x": 5.01})
    assert len(cut.points) == len(mesh.points)
    assert measure(cut, {"x": 5.01}, dim - 1) == pytest.approx(10 ** (dim - 1))


@pytest.mark.parametrize("scale", [1e-3, 7.0])
def test_the_units_change_no_cell(scale):
    mesh, box = block(3, jitter=0.0), corners({"x": [1, 9], "y": [4, 4.3]}, 3)
    scaled = replace(mesh, points=scale * mesh.points)
    other = conformed(scaled, [scale * box], [], margin=scale * MARGIN, tolerance=TOLERANCE)
    assert np.array_equal(other.cells, fitted(mesh, {"x": [1, 9], "y": [4, 4.3]}).cells)


def test_formulas_that_share_a_curve_share_its_facets():
    r2 = "(x - 5)^2 + (y - 5)^2"
    places = [f"{r2} < 4", f"2 < sqrt({r2}) < 2.1", f"{r2} > 4.41"]
    cut = fitted(block(2), *places, {"y": [5.2, 5.3]})
    groups = [g.members for g in cut.groups if g.name in places and g.dim == 2]
    assert np.array_equal(np.sort(np.concatenate(groups)), np.arange(len(cut.cells)))
    areas = [measure(cut, place, 2) for place in places]
    assert areas == pytest.approx([4 * pi, 0.41 * pi, 100 - 4.41 * pi], rel=TOLERANCE)


def test_a_slit_keeps_its_tip_and_its_faces():
    mesh = block_data((4, 4), (10.0, 10.0), simplex=True)
    lip = np.flatnonzero((mesh.points[:, 1] == 5) & (mesh.points[:, 0] < 5))
    twins = np.arange(len(mesh.points))
    twins[lip] = len(mesh.points) + np.arange(len(lip))
    above = mesh.points[mesh.cells, 1].mean(axis=1, keepdims=True) > 5
    cells, points = np.where(above, twins[mesh.cells], mesh.cells), mesh.points[lip]
    mesh = replace(mesh, points=np.vstack([mesh.points, points]), cells=cells, groups=())
    cut = fitted(mesh, {"x": [2.4, 4.9]})
    assert invariants(cut, 0) == pytest.approx([100, 50])
    on_slit = cut.points[np.isclose(cut.points[:, 1], 5) & (cut.points[:, 0] < 5), 0]
    assert set(np.unique(on_slit.round(9), return_counts=True)[1]) == {2}


def drawn(folder, geometry):
    (folder / "body.geo").write_text(f'SetFactory("OpenCASCADE"); {geometry}\n')
    return root_mesh(read_data(folder / "body.geo"))


@pytest.fixture(scope="module")
def holed(tmp_path_factory):
    hole = "Disk(2) = {0, 0, 0, 2}; BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
    geometry = f"Rectangle(1) = {{-5, -5, 0, 10, 10}}; {hole} Mesh.MeshSizeMax = 3;"
    return drawn(tmp_path_factory.mktemp("holed"), geometry)


@pytest.mark.parametrize(
    ("place", "dim", "exact"),
    [
        ("x^2 + y^2 <= 4", 1, 4 * pi),
        ("x^2 + y^2 < 2.01^2", 1, 4 * pi),
        ("x^2 + y^2 == 4 and y > 1", 1, 4 * pi / 3),
        ("x^2 + y^2 < 9", 2, 5 * pi),
        ({"y": [1, 5]}, 2, 40 - 4 * pi / 3 + 3**0.5),
        ({"y": 1.99}, 1, 10 - 2 * (4 - 1.99**2) ** 0.5),
    ],
)
def test_places_at_a_hole_last_through_refinement(holed, place, dim, exact):
    fine, notices = refined(fitted(holed, place), 0.12)
    assert measure(fine, place, dim) == pytest.approx(exact, rel=TOLERANCE)
    assert signed_volumes(fine.points, fine.cells).sum() / 2 == pytest.approx(100 - 4 * pi, 2e-4)
    assert not notices


def test_a_thin_region_round_a_hole_is_a_coating(holed):
    coating = "x^2 + y^2 < 2.05^2"
    fine = refined(fitted(holed, coating, regions=[coating]), 0.03)[0]
    assert measure(fine, coating, 2) == pytest.approx(pi * (2.05**2 - 4), rel=TOLERANCE)


def test_a_plane_through_a_round_bar_stays_flat_and_round(tmp_path):
    bar = drawn(tmp_path, "Cylinder(1) = {0, 0, 0, 0, 0, 8, 5}; Mesh.MeshSizeMax = 5;")
    fine = refined(fitted(bar, {"z": 3.3}), 0.6)[0]
    assert measure(fine, {"z": 3.3}, 2) == pytest.approx(25 * pi, rel=TOLERANCE)


def test_a_formula_that_needs_too_many_cells_is_stopped():
    with pytest.raises(TooManyCells):
        fitted(block(2), "sin(100 * x * y) > 0", most_cells=1000)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("x < load", "names 'load'"),
        ("x != 1", "must compare"),
        ("(x < 1) * (y < 1)", "must compare"),
        ("x < 1 and y", "not part of a formula"),
        ("x < ", "cannot be read"),
        (" or ".join(["x<1"] * 201), "more than 200 comparisons"),
    ],
)
def test_a_bad_formula_is_refused(text, fault):
    with pytest.raises(pf.InputError, match=f"no group of the mesh.*{fault}"):
        condition(text)
