"""A cube in uniaxial tension returns the hardening curve that it was given.

The stress is uniform, so only the thinning of a long table, by at most 0.1%, and the solver's
tolerance can make a difference.
"""

import dolfinx
import numpy as np
from mpi4py import MPI

import phasefield_ip as pf

from ..row import Row

YOUNG = 200e3


def measured_stress(strain: np.ndarray) -> np.ndarray:
    """Ludwik's law stands in for a test. It is neither Voce's nor Swift's."""
    return np.asarray(400 + 600 * strain**0.4)


def check() -> list[Row]:
    strains = np.linspace(0, 0.2, 500)
    table = np.column_stack([strains, measured_stress(strains)]).tolist()
    problem = pf.Problem(
        mesh=dolfinx.mesh.create_unit_cube(
            MPI.COMM_WORLD, 1, 1, 1, dolfinx.mesh.CellType.hexahedron
        ),
        materials=[
            pf.Material(young_modulus=YOUNG, poisson_ratio=0.3, hardening=table, breakable=False)
        ],
        boundaries=[*(pf.Fix({a: 0}, [a]) for a in "xyz"), pf.Displacement({"y": 1}, y=1.0)],
        model=pf.Model(damage="AT1", kinematics="small"),
    )
    rows = pf.solve(problem, pf.Loading([0, 0.2], 0.005), quiet=True).history
    # Some of the solver's own steps come before the first flow.
    strain, stress = (rows[name][rows["added"] == 0] for name in ("load", "force"))
    given = measured_stress(strain - stress / YOUNG)
    worst = np.abs(stress / given - 1).argmax()
    return [
        Row(
            quantity="Flow stress at the worst of 40 steps [MPa]",
            reference=given[worst],
            source="The given table of 500 points",
            computed=stress[worst],
            tolerance=0.002,
        )
    ]
