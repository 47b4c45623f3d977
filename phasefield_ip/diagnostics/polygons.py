"""A crack that starts at a corner which is only there because a curve was meshed coarsely."""

import numpy as np

from ..body.body import Body
from ..fem.state import State
from ..mesh.nested import NestedMesh
from ..runtime.parallel import Mask, anywhere
from .cracking import grown_crack


class PolygonCorners:
    """Warns of such a crack. With no true geometry, refinement keeps corners, as notches."""

    topic = "looks like a curve that was meshed as a polygon"

    def __init__(self, body: Body) -> None:
        self._body, mesh = body, body.nodes.mesh
        corners = mesh.local.geometry.polygon_corners if isinstance(mesh, NestedMesh) else ()
        self._corners: Mask = np.isin(body.nodes.input_numbers, corners)

    def after_step(self, state: State) -> str | None:
        nodes = self._body.nodes
        near = nodes.widened(grown_crack(self._body, state)) & self._corners
        if not anywhere(nodes.comm, near):
            return None
        return (
            f"the crack meets the surface at {nodes.position_of(nodes.points[near])}, where that "
            f"{self.topic}. Adaptivity keeps its corners, which start cracks too early. Give a "
            ".geo file or a second-order mesh, or mesh that curve finely"
        )
