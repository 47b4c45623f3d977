import numpy as np
import pytest
from support import ROOT, long, python, stored_history

import phasefield_ip as pf
from phasefield_ip.fem.nodes import Nodes


def cell_volumes(mesh):
    """The area of a quadrilateral is half the cross product of its diagonals."""
    a, b, c, d = mesh.domain.geometry.x[mesh.domain.geometry.dofmaps[0].T]
    return np.abs(np.cross(d - a, c - b)[:, 2]) / 2


@pytest.mark.parametrize(
    ("name", "published_cells", "area"),
    [
        ("notched-tension", 17234, 1),
        ("notched-shear", 21788, 1),
        ("asymmetric-notches", 19428, 900 - np.pi * 2.5**2),
    ],
)
def test_default_meshes_are_like_the_papers(name, published_cells, area):
    mesh = pf.specimen(name)
    volumes = cell_volumes(mesh)
    assert mesh.domain.topology.cell_name() == "quadrilateral"
    assert len(volumes) == pytest.approx(published_cells, rel=0.15)
    assert volumes.sum() == pytest.approx(area, rel=1e-3)


def test_the_slit_has_two_lips():
    points = Nodes(pf.specimen("notched-tension", cell_size=0.02)).points
    assert (np.abs(points - [0, 0.5]).max(axis=1) < 1e-9).sum() == 2


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "cell_size"), [("tension", 0.03), *long(("shear", 0.04), ("ductile", 0.25))]
)
def test_demos_run_on_two_ranks(tmp_path, name, cell_size):
    python(ROOT / "demos" / f"{name}.py", cell_size, ranks=2, cwd=tmp_path)
    rows = stored_history(tmp_path / "output" / name)
    assert rows["max_damage"][-1] > 0.1
    assert rows["kkt_residual"].max() <= 1e-6
