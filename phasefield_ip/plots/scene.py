"""The script behind `rendering.py`. It leaves the package unimported, which would start MPI."""

import json
import sys
from pathlib import Path

import numpy as np
import pyvista

_CRACK_LEVEL = 0.9
"""The damage that bounds the drawn crack. The quadratic degradation leaves 1% stiffness there."""

_TOWARDS_CAMERA = (-0.7, 0.5, 1)


def _skin(grid: pyvista.DataSet) -> pyvista.PolyData:
    """With all faces turned outwards. Refined cells come in both orientations, and each edge
    between two that differ would otherwise be drawn as a sharp one."""
    skin: pyvista.PolyData = grid.extract_surface().compute_normals(auto_orient_normals=True)
    return skin


def draw(
    files: list[str],
    box: list[list[float]],
    limits: list[float],
    colours: str,
    crack: bool,
    mesh: bool,
) -> None:
    plotter = pyvista.Plotter(off_screen=True, window_size=[900, 720])
    plotter.add_axes()
    for file in files:
        plotter.clear_actors()
        # Merging points removes the faces between the ranks' pieces.
        grid = pyvista.read(file).clean()
        if crack:
            skin = _skin(grid)
            edges = skin.extract_feature_edges(non_manifold_edges=False, manifold_edges=False)
            surface = grid.clip_scalar(scalars="shown", value=_CRACK_LEVEL, invert=False)
            plotter.add_mesh(skin, color="lightgrey", opacity=0.15)
            for part, colour in ((edges, "black"), (surface, "#d95f02")):
                if part.n_points:
                    plotter.add_mesh(part, color=colour, ambient=0.15)
            if mesh:
                # Lines on the far side would show through, and hide the crack.
                near = skin.extract_cells(skin.cell_data["Normals"] @ _TOWARDS_CAMERA > 0)
                lines = near.extract_all_edges()
                plotter.add_mesh(lines, color="black", opacity=0.3, line_width=1)
        elif grid.n_cells:
            style = {"cmap": colours, "clim": limits, "ambient": 0.25}
            style |= {"show_edges": mesh, "edge_color": "white", "edge_opacity": 0.35}
            plotter.add_mesh(grid, scalars="shown", show_scalar_bar=False, **style)
        plotter.view_vector(_TOWARDS_CAMERA, viewup=(0, 1, 0))
        plotter.reset_camera(bounds=np.transpose(box).ravel())
        # The window is wider than high, so only a tall body fills it already.
        plotter.camera.zoom(1.0 if np.ptp(box, axis=0).argmax() == 1 else 1.2)
        plotter.render()
        plotter.screenshot(Path(file).with_suffix(".png"))


if __name__ == "__main__":
    draw(sys.argv[2:], **json.loads(sys.argv[1]))
