"""The formats of VTK and Tecplot: every piece, zone and kind of cell arrives."""

import re

import dolfinx
import numpy as np
import pytest
import pyvista
from bars import BAR, KINDS, POINTS, cell_count, dolfinx_bar, sizes
from mpi4py import MPI
from support import on_ranks

import phasefield_ip as pf
from phasefield_ip.mesh.readers import read_data


def image(layers=1, left=0, phase=(1, 2)):
    """Two pixels or voxels, side by side."""
    grid = pyvista.ImageData(dimensions=(3, 2, layers), origin=(left, 0, 0))
    grid.cell_data["phase"] = np.array(phase)
    return grid


@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize(
    ("suffix", "cast"),
    [
        ("vti", "copy"),
        ("vtk", "copy"),
        ("vtr", "cast_to_rectilinear_grid"),
        ("vts", "cast_to_structured_grid"),
        ("vtu", "cast_to_unstructured_grid"),
        ("vtk", "cast_to_unstructured_grid"),
    ],
)
def test_pixels_and_voxels(tmp_path, layers, suffix, cast):
    getattr(image(layers), cast)().save(tmp_path / f"m.{suffix}")
    assert sizes(read_data(tmp_path / f"m.{suffix}")) == (6 * layers, 2, {"1": 1, "2": 1})


def test_voxels_beside_hexahedra(tmp_path):
    cells = [8, 0, 1, 3, 4, 6, 7, 9, 10, 8, 1, 2, 5, 4, 7, 8, 11, 10]
    kinds = [pyvista.CellType.VOXEL, pyvista.CellType.HEXAHEDRON]
    pyvista.UnstructuredGrid(cells, kinds, image(2).points).save(tmp_path / "m.vtu")
    assert sizes(read_data(tmp_path / "m.vtu")) == (12, 2, {})


def test_an_image_that_cannot_fit(tmp_path):
    pyvista.ImageData(dimensions=(10001,) * 3).save(tmp_path / "m.vti")
    with pytest.raises(pf.InputError, match="1,000,000,000,000 cells; the limit"):
        read_data(tmp_path / "m.vti")


def test_a_blanked_cell_is_no_material(tmp_path):
    image().cast_to_structured_grid().hide_cells([0]).save(tmp_path / "m.vts")
    assert sizes(read_data(tmp_path / "m.vts")) == (4, 1, {"2": 1})


def test_strips_and_polylines_keep_all_their_parts(tmp_path):
    grid = pyvista.PolyData(image().points, lines=[3, 0, 1, 2], strips=[6, 0, 3, 1, 4, 2, 5])
    grid.cell_data["tags"] = [5, 6]
    grid.save(tmp_path / "m.vtp")
    assert sizes(read_data(tmp_path / "m.vtp")) == (6, 4, {"5": 2, "6": 4})


def in_pieces(path, *grids):
    pieces = []
    for grid in grids:
        grid.cast_to_unstructured_grid().save(path, binary=False)
        head, piece, tail = re.split(r"(?s)(<Piece.*</Piece>)", path.read_text())
        pieces.append(piece)
    path.write_text(head + "".join(pieces) + tail)
    return path


@pytest.mark.parametrize("layers", [1, 2])
def test_pieces_are_joined_and_share_their_tags(tmp_path, layers):
    grids = [image(layers, left) for left in (0, 4, 2)]
    for grid, held in zip(grids, (1, 0, 0), strict=True):
        grid.point_data["held"] = np.full(grid.n_points, 7 * held)
    data = read_data(in_pieces(tmp_path / "m.vtu", *grids))
    assert sizes(data) == (14 * layers, 6, {"1": 3, "2": 3, "7": 6 * layers, "0": 12 * layers})


def test_blocks_are_joined_and_named(tmp_path):
    end = pyvista.Line((4, 0, 0), (4, 1, 0))
    end.clear_data()
    pyvista.MultiBlock({"a": image(), "b": image(left=2), "end": end}).save(tmp_path / "m.vtm")
    assert sizes(read_data(tmp_path / "m.vtm")) == (
        10,
        4,
        {"a": 2, "b": 2, "end": 1, "1": 2, "2": 2},
    )


def test_pieces_that_meet_at_a_slit_need_global_ids(tmp_path):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 0, 0], [0, -1, 0.0]])
    slit = pyvista.PolyData.from_regular_faces(points, [[0, 1, 2], [0, 4, 3]])
    beside = pyvista.Triangle([[1, 0, 0], [1, 1, 0], [0, 1, 0]])
    with pytest.raises(pf.InputError, match=r"meet at a slit, at \(1, 0, 0\)"):
        read_data(in_pieces(tmp_path / "m.vtu", slit, beside))
    slit.point_data["GlobalNodeId"], beside.point_data["GlobalNodeId"] = np.arange(5), [1, 5, 2]
    assert sizes(read_data(in_pieces(tmp_path / "m.vtu", slit, beside))) == (6, 3, {})


def test_vtk_files_of_dolfinx(tmp_path):
    comm = MPI.COMM_WORLD
    for kind in KINDS:
        domain = dolfinx_bar(kind)
        with dolfinx.io.VTKFile(comm, f"{tmp_path}/{kind}.pvd", "w") as file:
            file.write_mesh(domain, 0.0)
            domain.geometry.x[:, 0] += 10
            file.write_mesh(domain, 1.0)
        comm.barrier()
        for name in (f"{kind}.pvd", f"{kind}000000.pvtu"):
            read = pf.read_mesh(f"{tmp_path}/{name}").domain
            assert read.geometry.index_map().size_global == domain.geometry.index_map().size_global
            assert cell_count(pf.from_dolfinx(read)) == cell_count(pf.from_dolfinx(domain))
        piece = f"{tmp_path}/{kind}_p0_000000.vtu"
        if comm.size == 1:
            assert cell_count(pf.read_mesh(piece)) == cell_count(pf.from_dolfinx(domain))
        else:
            with pytest.raises(pf.InputError, match=f"one of 2 pieces.*{kind}000000.pvtu"):
                pf.read_mesh(piece)


@pytest.mark.mpi
def test_vtk_files_of_two_ranks(tmp_path):
    on_ranks(2, test_vtk_files_of_dolfinx, str(tmp_path))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("suffix", ["vtk", "vtu"])
def test_a_vtk_file_cut_anywhere_loses_no_cell(tmp_path, capfd, suffix, binary):
    path = tmp_path / f"m.{suffix}"
    pyvista.UnstructuredGrid({pyvista.CellType.TRIANGLE: BAR.cells}, POINTS).save(
        path, binary=binary
    )
    whole, counts = path.read_bytes(), set()
    for length in np.linspace(0, len(whole), 30, dtype=int):
        path.write_bytes(whole[:length])
        try:
            counts.add(len(read_data(path).cells))
        except pf.InputError:
            counts.add("refused")
    assert counts == {16, "refused"}
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("shape", "nodes"), [("PYRAMID", 13), ("WEDGE", 15)])
def test_second_order_pyramids_and_wedges_are_named(tmp_path, shape, nodes):
    cells = {pyvista.CellType[f"QUADRATIC_{shape}"]: np.arange(nodes)[None]}
    pyvista.UnstructuredGrid(cells, POINTS).save(tmp_path / "m.vtu")
    card = "CPYRAM" if shape == "PYRAMID" else "CPENTA"
    grids = "".join(f"GRID,{n + 1},,{x},{y},{z}\n" for n, (x, y, z) in enumerate(POINTS))
    (tmp_path / "m.bdf").write_text(f"{grids}{card},1,1,{str(list(range(1, nodes + 1)))[1:-1]}")
    for suffix in ("vtu", "bdf"):
        with pytest.raises(pf.InputError, match=f"it has {shape.lower()} cells"):
            read_data(tmp_path / f"m.{suffix}")


def zone(title, left, time=0):
    return f"""ZONE T="{title}"
 STRANDID=1, SOLUTIONTIME={time}
 Nodes=4, Elements=1, ZONETYPE=FEQuadrilateral
 DATAPACKING=BLOCK
 DT=(DOUBLE DOUBLE )
{left} {left + 0.1} {left + 0.1} {left}
0 0 1 1
1 2 3 4
"""


def test_tecplot_zones(tmp_path):
    path, head = tmp_path / "m.dat", 'TITLE = "bar"\nVARIABLES = "X"\n"Y"\n'
    repeated = zone("c", 0.1).replace("0 0 1 1", "2*0 2*1.0")
    path.write_text(head + zone("a, b", 0) + repeated + zone("later", 5, time=1))
    data = read_data(path)
    assert sizes(data) == (6, 2, {"a, b": 1, "c": 1})
    assert data.points[:, 0].max() == 0.2
    path.write_text(head + zone("a", 0) + zone("c", 0.1)[:-8])
    with pytest.raises(pf.InputError, match="cut short"):
        read_data(path)
