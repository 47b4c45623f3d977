"""Pictures and the report of a run whose mesh changes."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from PIL import Image
from support import block, command, pulled

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.results.frames import read_frame

COARSE_SPECIMEN = """
mesh = { specimen = "notched-tension", cell_size = 0.25 }
accuracy = { as_given = true }
adaptivity = {}
material = [{ young_modulus = 210e3, poisson_ratio = 0.3, toughness = 2.7, length_scale = 0.08 }]
boundary = [{ on = "bottom", fix = ["x", "y"] }, { on = "top", displacement = { y = 1.0 } }]
loading = { path = [0.0, 0.009], step = 0.003 }
"""


def drawn_edges(figure):
    lines = [c for c in figure.axes[0].collections if isinstance(c, LineCollection)]
    return sum(np.isnan(path.vertices[:, 0]).sum() for each in lines for path in each.get_paths())


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=[pytest.mark.mpi, pytest.mark.long])])
def test_each_step_is_drawn_on_its_own_mesh(tmp_path, ranks):
    (tmp_path / "case.toml").write_text(COARSE_SPECIMEN)
    folder = tmp_path / "out"
    printed = command("run", tmp_path / "case.toml", "-o", folder, ranks=ranks).stdout
    result = pf.read_result(folder)
    nodes = result.history["nodes"]
    assert nodes[0] < nodes[-1]
    assert f"nodes {nodes[-1]:.0f} " in printed

    for step in (1, 3):
        # Euler's formula for a body with no hole. Both ranks draw the edges between them.
        edges = nodes[step - 1] + len(read_frame(folder, step).cells) - 1
        assert edges <= drawn_edges(result.plot_crack(step=step)) <= edges * (1 + (ranks - 1) / 10)
    assert drawn_edges(result.plot_field("stress", step=1))
    assert not drawn_edges(result.plot_crack(mesh=False))
    (profile,) = result.plot_profile((0.8, 0.0), (0.8, 1.0)).axes[0].lines
    assert profile.get_xdata()[np.nanargmax(profile.get_ydata())] == pytest.approx(0.5, abs=0.05)

    films = [result.animate(tmp_path / f"{mesh}.gif", mesh=mesh) for mesh in (True, False)]
    assert films[0].read_bytes() != films[1].read_bytes()
    with Image.open(films[0]) as film:
        assert film.n_frames == 3
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert 'alt="nodes"' in page and 'alt="mesh"' in page and "not drawn" not in page


def test_a_fixed_mesh_is_drawn_only_when_asked():
    result = pf.solve(pulled(block((4, 8), (1.0, 2.0))), pf.Loading([0, 0.002], 0.002), quiet=True)
    assert drawn_edges(result.plot_crack()) == 0
    assert drawn_edges(result.plot_crack(mesh=True)) == 4 * 9 + 5 * 8
    with pytest.raises(pf.InputError, match="mesh must be true or false"):
        result.plot_crack(mesh="no")


@pytest.mark.long
def test_the_mesh_shows_in_3d():
    problem = pulled(block((2, 4, 2), (1.0, 2.0, 1.0)))
    result = pf.solve(problem, pf.Loading([0, 0.002], 0.002), quiet=True)
    for plot in (result.plot_crack, result.plot_field):
        plain, meshed = (plot(mesh=mesh).axes[0].images[0].get_array() for mesh in (False, True))
        assert (plain != meshed).any()
