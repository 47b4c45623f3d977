"""A tube, twisted by a formula. Its torque is G J θ / L, with J = π (b⁴ − a⁴) / 2."""

import math

import dolfinx
import numpy as np
from mpi4py import MPI

import phasefield_ip as pf

from ..cases import last_row
from ..row import Row

YOUNG, POISSON, INNER, OUTER, LENGTH, ANGLE = 210e3, 0.3, 5.0, 10.0, 40.0, 1e-3
SECTORS, TOLERANCE = 32, 0.005
"""In a quarter of the tube. A polygon of 128 sides has 0.08% less J than its circle."""


def check() -> list[Row]:
    shear, moment = YOUNG / (2 + 2 * POISSON), math.pi * (OUTER**4 - INNER**4) / 2
    return [
        Row(
            quantity="Torque of a hollow shaft [N m]",
            reference=shear * moment * ANGLE / LENGTH / 1e3,
            source="G J θ / L",
            computed=4 * _quarter_torque() / 1e3,
            tolerance=TOLERANCE,
        )
    ]


def _quarter_torque() -> float:
    """On the two cuts the twist is antisymmetric: points move only normal to them."""
    corners = [np.array([INNER, 0, 0]), np.array([OUTER, math.pi / 2, LENGTH])]
    domain = dolfinx.mesh.create_box(
        MPI.COMM_WORLD, corners, [3, SECTORS, 4], dolfinx.mesh.CellType.hexahedron
    )
    points = domain.geometry.x
    points[:, :2] = points[:, :1] * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])
    problem = pf.Problem(
        mesh=pf.from_dolfinx(domain),
        materials=[pf.Material(young_modulus=YOUNG, poisson_ratio=POISSON, breakable=False)],
        boundaries=[
            pf.Fix({"z": 0}),
            pf.Fix({"y": 0}, ["x", "z"]),
            pf.Fix({"x": 0}, ["y", "z"]),
            pf.Displacement({"z": LENGTH}, x="-y", y="x"),
        ],
    )
    return last_row(problem, ANGLE)["force"]
