"""The first mesh has the true sections of a curved body, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from support import AS_GIVEN, STEEL, on_ranks

import phasefield_ip as pf
from phasefield_ip.mesh.annotations import Annotations
from phasefield_ip.mesh.gmsh_model import gmsh_model
from phasefield_ip.mesh.nested_cells import NestedCells
from phasefield_ip.mesh.readers import read_data
from phasefield_ip.mesh.refinement import simplex_measures
from phasefield_ip.mesh.surfaces import parts_of
from phasefield_ip.mesh.true_shape import true_root
from phasefield_ip.mesh.writer import write_msh
from phasefield_ip.stepping.adaptivity.sections import true_sections

TOLERANCE = 0.01
PI = np.pi


def cut(kind):
    return f"BooleanDifference(3) = {{{kind}{{1}}; Delete;}}{{{kind}{{2}}; Delete;}};"


def drawn(folder, script):
    (folder / "body.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    return folder / "body.geo"


def first_mesh(data, loaded=False):
    whole = NestedCells.of_root(root := true_root(data.annotations.finer or data))
    assert not whole.geometry.notices
    marked = np.full(len(root.points), loaded)
    return true_sections(whole, parts_of(root), marked, TOLERANCE)[0]


def integrals(whole, cells=slice(None)):
    """∫ 1 and ∫ (x² + y²), over cells of which none is turned inside out."""
    corners, straight = (
        x[whole.straight.cells[cells]] for x in (whole.points, whole.straight.points)
    )
    assert (np.prod([np.linalg.det(np.diff(x, axis=1)) for x in (corners, straight)], 0) > 0).all()
    volumes, plane, count = simplex_measures(corners), corners[..., :2], corners.shape[1]
    squares = (plane**2).sum(axis=(1, 2)) + (plane.sum(axis=1) ** 2).sum(axis=1)
    return np.array([volumes.sum(), volumes @ squares / (count * (count + 1))])


def annulus(outer, inner=0.0):
    return PI * np.array([outer**2 - inner**2, (outer**4 - inner**4) / 2])


RING = "Disk(1) = {0, 0, 0, 10}; Disk(2) = {0, 0, 0, 9.7};" + cut("Surface")
BODIES = {
    "disc": ("Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMin = 3;", annulus(1), 150),
    "ring whose cells would fold": (
        RING + "Transfinite Curve{1} = 14; Transfinite Curve{2} = 17;",
        annulus(10, 9.7),
        700,
    ),
    "round bar": ("Cylinder(1) = {0, 0, 0, 0, 0, 60, 4};", 60 * annulus(4), 3000),
    "rod that gmsh fails on": ("Cylinder(1) = {0, 0, 0, 0, 0, 40, 1};", 40 * annulus(1), 8000),
    "thin tube": (
        "Cylinder(1) = {0, 0, 0, 0, 0, 20, 10}; Cylinder(2) = {0, 0, 0, 0, 0, 20, 9.5};"
        + cut("Volume"),
        20 * annulus(10, 9.5),
        3500,
    ),
    "octant of a thin sphere": (
        "Sphere(1) = {0, 0, 0, 10, 0, Pi / 2, Pi / 2}; Sphere(2) = {0, 0, 0, 9.5};"
        + cut("Volume")
        + "Mesh.MeshSizeMin = 4;",
        PI * np.array([(10**3 - 9.5**3) / 6, (10**5 - 9.5**5) / 15]),
        2000,
    ),
}


@pytest.mark.parametrize("name", BODIES)
def test_a_drawing_has_its_section_and_second_moment(tmp_path, name):
    script, exact, most_nodes = BODIES[name]
    whole = first_mesh(read_data(drawn(tmp_path, script)))
    assert integrals(whole) == pytest.approx(exact, rel=TOLERANCE)
    assert len(whole.points) < most_nodes


@pytest.mark.parametrize(("suffix", "order"), [("step", 1), ("msh", 1), ("msh", 2)])
def test_a_thin_tube_is_true_from_any_file(tmp_path, suffix, order):
    script = RING + "Transfinite Curve{1, 2} = 17; Extrude{0, 0, 8}{Surface{3}; Layers{2};}"
    with gmsh_model({"Mesh.ElementOrder": order}) as gmsh:
        gmsh.merge(str(drawn(tmp_path, script)))
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / f"tube.{suffix}"))
    whole = first_mesh(read_data(tmp_path / f"tube.{suffix}"))
    assert integrals(whole) == pytest.approx(8 * annulus(10, 9.7), rel=TOLERANCE)


def test_a_small_hole_counts_only_under_a_load_or_as_a_fibre(tmp_path):
    plate = "Rectangle(1) = {-20, -20, 0, 40, 40}; Disk(2) = {0, 0, 0, 0.25};"
    data = read_data(drawn(tmp_path, plate + cut("Surface")))
    assert len(first_mesh(data).points) == len(data.points)
    area = 1600 - integrals(first_mesh(data, loaded=True))[0]
    assert area == pytest.approx(annulus(0.25)[0], rel=TOLERANCE)

    groups = "Physical Surface(1) = {2}; Physical Surface(2) = {3};"
    script = plate + "BooleanFragments{Surface{1, 2}; Delete;}{}" + groups
    whole = first_mesh(read_data(drawn(tmp_path, script)))
    fibre = next(group.members for group in whole.straight.groups if group.number == 1)
    assert integrals(whole, fibre) == pytest.approx(annulus(0.25), rel=TOLERANCE)


def test_a_deep_hole_is_meshed_until_no_edge_of_it_is_flattened(tmp_path):
    script = "Box(1) = {-20, -20, 0, 40, 40, 20}; Cylinder(2) = {0, 0, 0, 0, 0, 20, 0.5};"
    whole = first_mesh(read_data(drawn(tmp_path, script + cut("Volume"))), loaded=True)
    assert 32000 - integrals(whole)[0] == pytest.approx(20 * annulus(0.5)[0], rel=TOLERANCE)


def test_small_rounded_edges_of_a_large_block_need_no_finer_mesh(tmp_path):
    script = "Box(1) = {0, 0, 0, 40, 20, 10}; Fillet{1}{1:12}{0.3}"
    assert read_data(drawn(tmp_path, script)).annotations.finer is None


def pulled_bar(path, **options):
    return pf.Problem(
        mesh=pf.read_mesh(path),
        materials=[pf.Material(**STEEL | {"poisson_ratio": 0.0, "length_scale": 3.0})],
        boundaries=[pf.Fix({"z": 0}), pf.Displacement({"z": 30}, z=1.0)],
        model=pf.Model(damage="AT1"),
        **options,
    )


def carries_its_force(path, output=None):
    loading = pf.Loading([0, 3e-3], 3e-3)
    result = pf.solve(pulled_bar(path), loading, output=output, pictures=False, quiet=True)
    exact = STEEL["young_modulus"] * 1e-4 * PI * 2**2
    assert result.summary["peak_force"] == pytest.approx(exact, rel=0.02 / 3)
    assert "too few for the curves" in " ".join(result.summary["chosen"])
    return result.history["force"][0]


BAR = "Cylinder(1) = {0, 0, 0, 0, 0, 30, 2};"


def test_a_round_bar_carries_its_force_and_goes_on_from_its_folder(tmp_path):
    out = tmp_path / "out"
    force = carries_its_force(path := drawn(tmp_path, BAR), out)
    stored, loading = pulled_bar(out / "mesh.msh"), pf.Loading([0, 6e-3], 3e-3)
    again = pf.solve(stored, loading, quiet=True)
    resumed = pf.solve(stored, loading, output=out, resume=True, pictures=False, quiet=True)
    for result in (again, resumed):
        assert result.history["force"] == pytest.approx([force, 2 * force], rel=1e-7)
    given = pf.solve(pulled_bar(path, accuracy=AS_GIVEN), loading, quiet=True)
    assert given.history["force"][0] < 0.8 * force


@pytest.mark.mpi
def test_a_round_bar_carries_its_force_on_two_ranks(tmp_path):
    on_ranks(2, carries_its_force, str(drawn(tmp_path, BAR)))


def test_a_polygon_is_the_hole_of_its_drawing_and_is_stored_so(tmp_path):
    script = "Rectangle(1) = {-2, -3, 0, 4, 6}; Disk(2) = {0, 0, 0, 1};" + cut("Surface")
    path = drawn(tmp_path, script + "Transfinite Curve{5} = 17;")
    write_msh(tmp_path / "polygon.msh", replace(read_data(path), annotations=Annotations()))

    def force(mesh, output=None):
        problem = pf.Problem(
            mesh=pf.read_mesh(mesh),
            materials=[pf.Material(**STEEL)],
            boundaries=[pf.Fix({"y": -3}), pf.Displacement({"y": 3}, y=1.0)],
            model=pf.Model(damage="AT1"),
        )
        loading = pf.Loading([0, 1e-3], 1e-3)
        return pf.solve(problem, loading, output=output, pictures=False, quiet=True).history[
            "force"
        ]

    polygon = force(tmp_path / "polygon.msh", tmp_path / "out")
    assert polygon == pytest.approx(force(path), rel=1e-3)
    assert force(tmp_path / "out" / "mesh.msh") == pytest.approx(polygon, rel=1e-9)
