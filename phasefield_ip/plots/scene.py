"""The script behind `solid.render`. It does not import the package, which would start MPI."""

import json
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pyvista

_CRACK_LEVEL = 0.9
"""The damage that bounds the drawn crack. The quadratic degradation leaves 1% stiffness there."""

_WINDOW = (900, 720)

_SYMBOL = 0.02
"""The size of a support's cone, as a share of the body."""


def crack_in(grid: pyvista.DataSet) -> tuple[pyvista.PolyData, ...]:
    """The body's surface, its sharp edges, and the surface of its broken part."""
    # Merging points removes the faces between materials and between the ranks' pieces.
    grid = grid.clean()
    broken = grid.clip_scalar(scalars="damage", value=_CRACK_LEVEL, invert=False)
    with warnings.catch_warnings():
        # A coming pyvista picks another algorithm, which serves as well.
        warnings.filterwarnings("ignore", "The default value of `algorithm`")
        skin, crack = grid.extract_surface(), broken.extract_surface()
    # Older folders hold cells of both orientations, between which each edge would seem sharp.
    skin = skin.compute_normals(auto_orient_normals=True)
    return skin, skin.extract_feature_edges(non_manifold_edges=False, manifold_edges=False), crack


def _add_sketch(plotter: pyvista.Plotter, box: np.ndarray, sketch: dict[str, list]) -> None:
    size, centre = _SYMBOL * np.ptp(box, axis=0).max(), box.mean(axis=0)
    for point, out in np.array(sketch["supports"]):
        cone = pyvista.Cone(
            center=point + size / 2 * out,
            direction=-out,
            height=size,
            radius=size / 2,
            resolution=12,
        )
        plotter.add_mesh(cone, color="dimgrey")
    for point, along in np.array(sketch["loads"]):
        # An arrow that pushes ends on the surface, and one that pulls starts there.
        start = point - 3 * size * along * ((point - centre) @ along < 0)
        plotter.add_mesh(pyvista.Arrow(start, along, scale=3 * size), color="#d62728")
    if (corners := np.array(sketch["borders"])).size:
        corners = corners if corners.shape[1] == 3 else corners[:, [0, 1, 3, 2]]
        faces = np.arange(corners.size // 3).reshape(corners.shape[:2])
        surface = pyvista.PolyData.from_regular_faces(corners.reshape(-1, 3), faces).clean()
        outline = surface.extract_feature_edges(feature_edges=False, manifold_edges=False)
        if outline.n_points:
            plotter.add_mesh(outline, color="#1f77b4", line_width=2)


def _aim(plotter: pyvista.Plotter, box: np.ndarray, towards: np.ndarray) -> None:
    """Use a parallel projection that just holds the box's corners, so that nothing is cropped."""
    towards = towards / np.linalg.norm(towards)
    right = np.cross((0, 1, 0), towards)
    right /= np.linalg.norm(right)
    up, centre = np.cross(towards, right), box.mean(axis=0)
    corners = np.array(list(product(*box.T))) - centre
    plotter.enable_parallel_projection()
    plotter.camera_position = [centre + 4 * np.ptp(box, axis=0).max() * towards, centre, up]
    half_width, half_height = (np.abs(corners @ axis).max() for axis in (right, up))
    plotter.camera.parallel_scale = 1.02 * max(half_height, half_width * _WINDOW[1] / _WINDOW[0])
    plotter.reset_camera_clipping_range()


def draw(
    files: list[str],
    box: list[list[float]],
    limits: list[float],
    colours: str,
    crack: bool,
    mesh: bool,
    towards: list[float],
    sketch: dict[str, list] | None,
) -> None:
    """Draw the array `shown` of each file, or with `crack` the crack, as a PNG beside it."""
    plotter = pyvista.Plotter(off_screen=True, window_size=list(_WINDOW))
    plotter.add_axes()
    for file in files:
        plotter.clear_actors()
        grid = pyvista.read(file)
        if crack:
            skin, edges, surface = crack_in(grid)
            plotter.add_mesh(skin, color="lightgrey", opacity=0.15)
            for part, colour in ((edges, "black"), (surface, "#d95f02")):
                if part.n_points:
                    plotter.add_mesh(part, color=colour, ambient=0.15)
            if mesh:
                # Lines on the far side would show through, and hide the crack.
                near = skin.extract_cells(skin.cell_data["Normals"] @ towards > 0)
                lines = near.extract_all_edges()
                plotter.add_mesh(lines, color="black", opacity=0.3, line_width=1)
        elif grid.n_cells:
            style = {"cmap": colours, "clim": limits, "ambient": 0.25}
            style |= {"show_edges": mesh, "edge_color": "white", "edge_opacity": 0.35}
            plotter.add_mesh(grid, scalars="shown", show_scalar_bar=False, **style)
        if crack and sketch:
            _add_sketch(plotter, np.array(box), sketch)
        _aim(plotter, np.array(box), np.array(towards))
        plotter.render()
        plotter.screenshot(Path(file).with_suffix(".png"))


if __name__ == "__main__":
    draw(sys.argv[1:], **json.load(sys.stdin))
