"""A 3D crack that the reader of a report can turn. The page's script draws it, with no library."""

import json
import warnings
from html import escape

import numpy as np

from ..results.frames import Frame
from .viewpoint import towards_camera

_CRACK_LEVEL = 0.9
_MOST_TRIANGLES = 6000
"""A browser sorts and fills about so many in the time of one frame."""


def turntable(frame: Frame) -> str:
    """As HTML; nothing if there is no crack."""
    import pyvista

    # Merging points removes the faces between materials and between the ranks' pieces.
    grid = pyvista.from_meshio(frame.as_meshio()).clean()
    broken = grid.clip_scalar(scalars="damage", value=_CRACK_LEVEL, invert=False)
    if not broken.n_cells:
        return ""
    with warnings.catch_warnings():
        # A coming pyvista picks another algorithm, which serves as well.
        warnings.filterwarnings("ignore", "The default value of `algorithm`")
        crack = broken.extract_surface().triangulate().clean()
        skin = grid.extract_surface().compute_normals(auto_orient_normals=True)
    if crack.n_cells > _MOST_TRIANGLES:
        crack = crack.decimate(1 - _MOST_TRIANGLES / crack.n_cells)
    edges = skin.extract_feature_edges(non_manifold_edges=False, manifold_edges=False)
    centre, radius = np.array(grid.center), grid.length / 2

    def listed(corners: np.ndarray) -> list:
        """In a ball of radius 1000."""
        return list(np.rint(1000 * (corners - centre) / radius).astype(int).tolist())

    scene = {
        "triangles": listed(crack.points[crack.regular_faces]),
        "lines": listed(edges.points[edges.lines.reshape(-1, 3)[:, 1:]]),
        "towards": towards_camera(frame, frame.arrays["damage"], crack=True).tolist(),
    }
    data = escape(json.dumps(scene, separators=(",", ":")))
    return (
        f'<figure><canvas width="900" height="640" tabindex="0" data-scene="{data}"></canvas>'
        "<figcaption>The crack at the last step. Drag it, or use the arrow keys, to turn it; "
        "scroll to zoom.</figcaption></figure>"
    )
