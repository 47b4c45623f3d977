"""Groups reach the solver and the stored mesh whole, however many they are."""

from dataclasses import replace

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from bars import BAR, KINDS, POINTS, dolfinx_bar, facet_tags, x_of
from mpi4py import MPI
from support import AS_GIVEN, STEEL, block_data, on_ranks

import phasefield_ip as pf
from phasefield_ip.mesh import topology
from phasefield_ip.mesh.data import MIRRORED, Group
from phasefield_ip.mesh.readers import read_data
from phasefield_ip.mesh.writer import collect, write_msh


@pytest.mark.parametrize(
    ("ends", "place"),
    [([6, 8], r"\(1, 0.5\)"), ([7, 15], r"\(1.05, 0.55\)"), ([14, 16], None)],
    ids=["over two edges", "not embedded", "beside the body"],
)
def test_a_group_that_leaves_the_edges(tmp_path, ends, place):
    points = np.vstack([POINTS, [[1.1, 0.6, 0], [3, 1, 0]]])
    cells = [("line", [[0, 1], ends]), ("triangle", BAR.cells)]
    meshio.Mesh(points, cells, cell_data={"tags": [[1, 1], [2] * 16]}).write(tmp_path / "m.xdmf")
    mesh = pf.read_mesh(tmp_path / "m.xdmf")
    if place is None:
        assert x_of(mesh, 1) == [0]
    else:
        with pytest.raises(pf.InputError, match=f"does not follow the cells at {place}"):
            x_of(mesh, 1)


def test_many_groups_search_the_mesh_once(tmp_path, monkeypatch):
    data, searches = block_data((10, 10), (1.0, 1.0)), []
    row_keys = topology.row_keys
    monkeypatch.setattr(topology, "row_keys", lambda rows: searches.append(1) or row_keys(rows))
    counts = []
    for size in (2, 90):
        cells = [Group(f"c{n}", None, 2, np.arange(n, n + 3)) for n in range(size)]
        edges = [Group(f"e{n}", None, 1, data.cells[[n], :2]) for n in range(size)]
        write_msh(tmp_path / "m.msh", replace(data, groups=(*cells, *edges)))
        searches.clear()
        groups = collect(pf.read_mesh(tmp_path / "m.msh")).groups
        counts.append(len(searches))
        for given, read in zip(cells + edges, groups, strict=True):
            assert (read.name, np.sort(read.members).tolist()) == (
                given.name,
                given.members.tolist(),
            )
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_stored_cells_have_positive_volumes(tmp_path, dim, simplex):
    data = block_data((2,) * dim, (1.0,) * dim, simplex=simplex)
    data.cells[::2] = data.cells[::2, MIRRORED[data.cell_type]]
    write_msh(tmp_path / "m.msh", replace(data, groups=()))
    grid = pyvista.from_meshio(meshio.read(tmp_path / "m.msh", "gmsh"))
    if dim == 3:
        volumes = grid.compute_cell_sizes()["Volume"]
    else:
        a, b, c = grid.points[grid.cell_connectivity.reshape(grid.n_cells, -1).T[:3]]
        volumes = np.cross(b - a, c - a)[:, 2]
    assert volumes.min() > 0
    assert np.array_equal(read_data(tmp_path / "m.msh").cells, data.cells)


def right_half(kind):
    whole = dolfinx_bar(kind)
    dim = whole.topology.dim
    cells = dolfinx.mesh.locate_entities(whole, dim, lambda x: x[0] > 0.99)
    half = dolfinx.mesh.create_submesh(whole, dim, cells)[0]
    half.topology.create_connectivity(dim - 1, dim)
    return whole, half


def test_a_submesh(tmp_path):
    for kind in KINDS:
        whole, half = right_half(kind)
        mesh = pf.from_dolfinx(half, facet_tags(half, "end", 2, 5))
        assert MPI.COMM_WORLD.allreduce(x_of(mesh, 5)) in ([2], [2, 2])
        with pytest.raises(pf.InputError, match="'end' belong to another mesh"):
            pf.from_dolfinx(half, facet_tags(whole, "end", 2, 5))
    problem = pf.Problem(
        mesh=right_half("quadrilateral")[1],
        materials=[pf.Material(**STEEL | {"poisson_ratio": 0})],
        boundaries=[pf.Fix({"x": 1}), pf.Displacement({"x": 2}, x=1.0)],
        model=pf.Model(damage="AT1"),
        accuracy=AS_GIVEN,
    )
    result = pf.solve(problem, pf.Loading([0, 1e-4], 1e-4), output=tmp_path, pictures=False)
    assert result.peak_force == pytest.approx(STEEL["young_modulus"] * 1e-4)


@pytest.mark.mpi
def test_a_submesh_on_two_ranks(tmp_path):
    on_ranks(2, test_a_submesh, str(tmp_path))
