"""Lamé's thick tube in plane strain, under a pressure in its bore.

The radial displacement is u = (1 + ν) p a² ((1 − 2ν) r + b² / r) / (E (b² − a²)).
"""

import math

import dolfinx
import numpy as np

import phasefield_ip as pf

from ..cases import grid, last_row
from ..row import Row

YOUNG, POISSON, BORE, OUTER, PRESSURE = 210e3, 0.3, 10.0, 20.0, 100.0
CELLS, TOLERANCE = 24, 0.005
"""Across the wall and round a quarter. The error falls with the square of the cell size."""


def check() -> list[Row]:
    row = _solved()
    factor = (1 + POISSON) * PRESSURE * BORE**2 / (YOUNG * (OUTER**2 - BORE**2))
    return [
        Row(
            quantity=f"Radial displacement of a tube's {name} [µm]",
            reference=1e3 * factor * ((1 - 2 * POISSON) * radius + OUTER**2 / radius),
            source="Lamé",
            computed=1e3 * row[f"gauge_{name}_x"],
            tolerance=TOLERANCE,
        )
        for name, radius in (("bore", BORE), ("rim", OUTER))
    ]


def _solved() -> dict[str, float]:
    """A quarter of the tube. The mesh is bent after its bore has been tagged."""
    domain = grid(np.linspace(BORE, OUTER, CELLS + 1), np.linspace(0, math.pi / 2, CELLS + 1))
    facets = dolfinx.mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], BORE))
    bore = dolfinx.mesh.meshtags(domain, 1, np.sort(facets), 1)
    points = domain.geometry.x
    points[:, :2] = points[:, :1] * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])
    problem = pf.Problem(
        mesh=pf.from_dolfinx(domain, bore),
        materials=[pf.Material(young_modulus=YOUNG, poisson_ratio=POISSON, breakable=False)],
        boundaries=[pf.Fix({"x": 0}, ["x"]), pf.Fix({"y": 0}, ["y"]), pf.Pressure(1, PRESSURE)],
        gauges=[pf.Gauge("bore", [BORE, 0]), pf.Gauge("rim", [OUTER, 0])],
    )
    return last_row(problem)
