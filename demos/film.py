"""A film on an elastic foundation cracks into strips. Run: python demos/film.py

The film is seen from above, in µm and MPa. Shear lag sets the spacing of its cracks.
"""

from mpi4py import MPI  # isort: skip

from dolfinx.mesh import create_rectangle

import phasefield_ip as pf


class Foundation(pf.Term):
    """Springs tie the film to a substrate, whose strain along x is the load."""

    constants = {"stiffness": None}
    supports = ("x", "y")
    convex = True

    def energy(self, at):
        slip = at.displacement[0] - at.load * at.x[0]
        return self.stiffness / 2 * (slip**2 + at.displacement[1] ** 2)


length, width = 12.0, 1.0
film = pf.Problem(
    mesh=create_rectangle(MPI.COMM_WORLD, [(0, 0), (length, width)], (360, 30)),
    materials=[pf.Material(young_modulus=1e5, poisson_ratio=0, toughness=1, length_scale=0.1)],
    boundaries=[],
    model=pf.Model(damage="AT1", plane="stress", split="none"),
    terms=[Foundation(stiffness=1e5)],
)
loading, curve = pf.Loading([0, 0.016], step=0.0005), ["load", "crack_size"]
pf.solve(film, loading, output="output/film", overwrite=True, curve=curve)
