"""Small problems with large strains or rotations, and the defaults."""

import numpy as np
from support import block

import phasefield_ip as pf

SHEAR = 0.5
RUBBER = {"young_modulus": 3 * SHEAR, "poisson_ratio": 0.4999, "breakable": False}
SPRING = {"young_modulus": 210e3, "poisson_ratio": 0.3, "breakable": False}
SWIFT = {"law": "swift", "reference_strain": 0.01, "exponent": 0.2}
METAL = SPRING | {"yield_stress": 255.0, "hardening": SWIFT}


def problem_of(mesh, material, boundaries, plane="stress", *, model=None, **keys):
    model = ({"plane": plane} if mesh.dim == 2 else {}) | (model or {})
    materials = [pf.Material(**material)]
    return pf.Problem(
        mesh=mesh, materials=materials, boundaries=boundaries, model=pf.Model(**model), **keys
    )


def pulled_block(material, plane="stress", counts=(2, 2), simplex=True, **keys):
    """A unit square or cube in uniaxial tension along y."""
    mesh = block(counts, (1.0,) * len(counts), simplex=simplex, jitter=0.2)
    supports = [pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"])]
    supports += [pf.Fix("back", ["z"])] * (len(counts) - 2)
    return problem_of(mesh, material, [*supports, pf.Displacement("top", y=1.0)], plane, **keys)


def strip(boundaries, length=100.0, material=SPRING, **keys):
    """A steel strip along x, 1 high, with a gauge at its right end."""
    mesh = block((20, 1), (length, 1.0))
    return problem_of(mesh, material, boundaries, gauges=[pf.Gauge("end", (length, 0.5))], **keys)


def solved(problem, *path, step=None, **options):
    return pf.solve(problem, pf.Loading([0, *path], step), quiet=True, **options)


def end_of(history):
    return np.array([history["gauge_end_x"][-1], history["gauge_end_y"][-1]])


def swift_stress(strain):
    """The flow stress of METAL at this logarithmic strain of a bar."""
    stress = 255.0
    for _ in range(20):
        stress = 255 * (1 + (strain - stress / 210e3) / 0.01) ** 0.2
    return stress
