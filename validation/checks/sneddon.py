"""A crack under pressure in a large body, against Sneddon's solutions.

A crack of half-length or radius a holds 2π p a² / E′ in 2D, and 16 p a³ / 3E′ in 3D. While it grows
in 2D, p³ = 2 E′ Gc² / πV. Its damage makes it longer by a share of ℓ, so the errors fall with ℓ.
"""

import math

import dolfinx
import numpy as np
from mpi4py import MPI

import phasefield_ip as pf

from ..cases import EXAMPLES, grid, run_case
from ..row import Row, worst

YOUNG, POISSON, TOUGHNESS = 30e3, 0.2, 1e-4
MODULUS = YOUNG / (1 - POISSON**2)
PRESSURE, FAR, BORE = 0.01, 30.0, 0.005
"""The crack has a = 1. The hexahedra are revolved round a tiny bore."""
SCALES = {2: (0.04, 0.02), 3: (0.08, 0.04)}
"""Below these, the error of the graded mesh would hide that of ℓ."""
AXIS = pf.Fix({"x": [0, BORE], "z": [0, BORE]}, ["x", "z"])


def check() -> list[Row]:
    rows = [
        Row(
            quantity=f"Volume of a crack in {dim}D, ℓ = {scale} a [10⁻⁶ a^{dim}]",
            reference=1e6 * PRESSURE / MODULUS * (2 * math.pi if dim == 2 else 16 / 3),
            source="Sneddon",
            computed=1e6 * 2**dim * _volume(dim, scale),
            tolerance=0.05 if dim == 2 else 0.1,
        )
        for dim in (2, 3)
        for scale in SCALES[dim]
    ]
    falls = [
        Row(
            quantity=f"Its error in {dim}D at the shorter ℓ, over that at the longer",
            reference=0,
            source="First order in ℓ gives a half",
            computed=abs(series[-1].error / series[0].error),
            tolerance=0.75,
            absolute=True,
        )
        for dim, series in ((2, rows[:2]), (3, rows[2:]))
    ]
    return [*rows, *falls, _growth()]


def _graded(first: float, length: float, ratio: float) -> np.ndarray:
    """From 0 to `length`: six cells of the `first` size, and then growing ones."""
    sizes = first * ratio ** np.maximum(np.arange(200) - 5, 0)
    ends = np.append(0, np.cumsum(sizes))
    return np.append(ends[ends < 0.85 * length], length)


def _volume(dim: int, scale: float) -> float:
    """Of the part with positive coordinates. The crack lies on y = 0."""
    cell, ratio = scale / 2, 1.15
    bore = BORE * (dim - 2)
    xs = np.union1d(1 - _graded(cell, 1 - bore, ratio), 1 + _graded(cell, FAR, ratio))
    ys = _graded(cell, FAR, ratio)
    rock = pf.Material(
        young_modulus=YOUNG, poisson_ratio=POISSON, toughness=TOUGHNESS, length_scale=scale
    )
    problem = pf.Problem(
        mesh=grid(xs, ys) if dim == 2 else _revolved(xs, ys),
        materials=[rock],
        boundaries=[pf.Fix({axis: 0}, [axis]) for axis in "xyz"[:dim]] + [AXIS] * (dim - 2),
        cracks=[
            pf.Crack(on="crack", pressure=PRESSURE)
            if dim == 3
            else pf.Crack(on={"x": [0, 1], "y": 0}, pressure=PRESSURE)
        ],
        model=pf.Model(damage="AT1", split="none"),
    )
    return next(pf.steps(problem, pf.Loading([0, 1], 1))).row["crack_volume"]


def _revolved(xs: np.ndarray, ys: np.ndarray) -> pf.Mesh:
    counts = [len(xs) - 1, len(ys) - 1, 10]
    domain = dolfinx.mesh.create_box(
        MPI.COMM_WORLD, [(0, 0, 0), counts], counts, dolfinx.mesh.CellType.hexahedron
    )
    i, j, k = np.rint(domain.geometry.x).astype(int).T
    tip = np.abs(xs - 1).argmin() + 0.5
    facets = dolfinx.mesh.locate_entities_boundary(domain, 2, lambda x: (x[0] < tip) & (x[1] < 0.5))
    angle = math.pi / 2 * k / counts[2]
    domain.geometry.x[:] = np.column_stack([xs[i] * np.cos(angle), ys[j], xs[i] * np.sin(angle)])
    tags = dolfinx.mesh.meshtags(domain, 2, np.sort(facets), np.ones_like(facets))
    return pf.from_dolfinx(domain, tags, names={"crack": 1})


def _growth() -> Row:
    """The example is half of the body, with h = ℓ / 3."""
    rows = run_case(EXAMPLES / "pressure.toml").history
    pressure, volume = (rows[name][rows["force"].argmax() :] for name in ("force", "crack_volume"))
    toughness = TOUGHNESS * (1 + 3 / 8 / 3)
    return worst(
        "Pressure in a growing crack, at its worst as the length doubles [MPa]",
        (2 * MODULUS * toughness**2 / (math.pi * 2 * volume)) ** (1 / 3),
        "p³ = 2E′Gc² / πV, with Gc (1 + 3h / 8ℓ)",
        pressure,
        0.05,
    )
