"""Your own energy terms, as UFL functions. Run: python demos/own_energy.py [CELL_SIZE]

A cubic degradation keeps the plate linear until it breaks, and this split lets only tension
across the notch crack it. The solver differentiates both; nothing else changes.
"""

import sys

import ufl

import phasefield_ip as pf


def cubic(damage):
    intact = 1 - damage
    return 0.1 * (intact**3 - intact**2) + 3 * intact**2 - 2 * intact**3


def opening_only(strain, material):
    """Returns the degraded and the intact energy density."""
    whole = material.lame_lambda / 2 * ufl.tr(strain) ** 2
    whole += material.shear_modulus * ufl.inner(strain, strain)
    # The energy that vanishes when a crack normal to y is free to open.
    modulus = material.lame_lambda + 2 * material.shear_modulus
    stress = material.lame_lambda * ufl.tr(strain) + 2 * material.shear_modulus * strain[1, 1]
    opening = ufl.max_value(stress, 0) ** 2 / (2 * modulus)
    return opening, whole - opening


problem = pf.Problem(
    mesh=pf.specimen("notched-tension", cell_size=float(sys.argv[1]) if sys.argv[1:] else 0.008),
    materials=[
        pf.Material(young_modulus=210e3, poisson_ratio=0.3, toughness=2.7, length_scale=0.02)
    ],
    boundaries=[pf.Fix("bottom"), pf.Displacement("top", y=1.0)],
    model=pf.Model(degradation=cubic, split=opening_only),
)
pf.solve(problem, pf.Loading([0, 0.01], step=5e-4), output="output/own_energy", overwrite=True)
