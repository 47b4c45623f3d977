"""Large strains with the defaults, against closed forms and Simo's bar.

Considère (1885): a bar's force peaks where dσ/dε = σ, so at ε = n − ε₀ with Swift's law.
Rivlin and Thomas (1953): a long crack in a sheet of height H in pure shear runs when H W = Gc.
"""

import numpy as np
from scipy.optimize import brentq

import phasefield_ip as pf

from ..cases import EXAMPLES, grid, meshed, run_case
from ..row import Row

NECK_TOLERANCE, TEAR_TOLERANCE, BLOCK_TOLERANCE, EULER_TOLERANCE = 0.015, 0.05, 0.01, 0.03
J_TOLERANCE = 0.05
"""The standard's η is a fit for a material that does not harden."""
SIMO_PEAK, SIMO_RADIUS = 77.3e3, 2.5
"""Figures that are quoted for that benchmark, recalled and not read from its paper."""
RADIUS_TOLERANCE = 0.1
"""Published radii differ by about this much between kinds of element."""


def necking() -> Row:
    history = run_case(EXAMPLES / "necking.toml", "loading.stop_below=0.97").history
    return Row(
        quantity="Tensile strength of a round steel bar [MPa]",
        reference=350 * (0.15 / 0.01) ** 0.15 * np.exp(0.01 - 0.15),
        source="Considère",
        computed=float(history["gauge_bar_engineering_stress"].max()),
        tolerance=NECK_TOLERANCE,
    )


def tearing() -> Row:
    history = run_case(EXAMPLES / "rubber.toml").history
    shear, height, toughness = 1.5 / 2.998, 10.0, 10.0
    return Row(
        quantity="Stretch at which a rubber sheet tears",
        reference=brentq(lambda s: height * shear / 2 * (s**2 + s**-2 - 2) - toughness, 1, 9),
        source="Rivlin and Thomas",
        computed=1 + float(history["load"][-1]) / height,
        tolerance=TEAR_TOLERANCE,
    )


def solved(mesh: object, material: pf.Material, supports: list, plane: str, end: float) -> dict:
    gauges = [pf.Gauge("neck", (6.413 * 0.982, 0))] if plane == "axisymmetric" else []
    model = pf.Model(plane=plane)
    problem = pf.Problem(
        mesh=mesh, materials=[material], boundaries=supports, gauges=gauges, model=model
    )
    return pf.solve(problem, pf.Loading([0, end]), quiet=True).history


def block() -> Row:
    rubber = pf.Material(young_modulus=1.5, poisson_ratio=0.4999, breakable=False)
    supports = [pf.Fix({"x": 0}, ["x"]), pf.Fix({"y": 0}, ["y"]), pf.Displacement({"y": 1}, y=1.0)]
    return Row(
        quantity="Nominal stress of a rubber block at three times its length [MPa]",
        reference=0.5 * (3 - 3**-2),
        source="neo-Hooke",
        computed=solved(grid([0, 1], [0, 1]), rubber, supports, "stress", 2.0)["force"][-1],
        tolerance=BLOCK_TOLERANCE,
    )


def column() -> Row:
    steel = pf.Material(young_modulus=210e3, poisson_ratio=0.3, breakable=False)
    supports = [pf.Fix({"x": 0}), pf.Displacement({"x": 200}, x=-1.0, y=0.0)]
    history = solved(grid(np.linspace(0, 200, 11), [0, 2]), steel, supports, "stress", 0.2)
    return Row(
        quantity="Buckling load of a perfect, clamped column [N]",
        reference=4 * np.pi**2 * 210e3 * 2**3 / 12 / 200**2,
        source="Euler",
        computed=history["force"].max(),
        tolerance=EULER_TOLERANCE,
    )


def simo() -> list[Row]:
    """Half of a bar 53.334 long, whose radius tapers from 6.413 by 1.8%, pulled by 14 in all."""
    mesh = meshed("""
        Point(1) = {0, 0, 0};  Point(2) = {6.413 * 0.982, 0, 0};
        Point(3) = {6.413, 26.667, 0};  Point(4) = {0, 26.667, 0};
        Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
        Curve Loop(1) = {1:4};  Plane Surface(1) = {1};  Physical Surface("bar") = {1};
        Mesh.MeshSizeMax = 2;
    """)
    strains = np.append(np.arange(0, 0.3, 0.005), np.arange(0.3, 3.1, 0.3))
    stresses = 450 + 129.24 * strains + (715 - 450) * (1 - np.exp(-16.93 * strains))
    curve = np.column_stack([strains, stresses]).tolist()
    steel = pf.Material(young_modulus=206.9e3, poisson_ratio=0.29, hardening=curve, breakable=False)
    supports = [pf.Fix({"y": 0}, ["y"]), pf.Displacement({"y": 26.667}, y=1.0)]
    history = solved(mesh, steel, supports, "axisymmetric", 7.0)
    radius = 6.413 * 0.982 + history["gauge_neck_x"][-1]
    return [
        Row(quantity=what, reference=known, source="Simo (1988)", computed=found, tolerance=share)
        for what, known, found, share in (
            ("Peak force of Simo's bar [N]", SIMO_PEAK, history["force"].max(), NECK_TOLERANCE),
            ("Its neck's radius at the end [mm]", SIMO_RADIUS, radius, RADIUS_TOLERANCE),
        )
    ]


def j_integral() -> Row:
    """ASTM E1820: J = K² / E′ + η A / (B b), with A the plastic area under the curve."""
    history = run_case(EXAMPLES / "tearing.toml", "loading.path=[0, 1.2]").history
    force, opening = (np.append(0, history[name]) for name in ("force", "gauge_line_y"))
    width, ligament, thickness, shape = 50.0, 25.0, 25.0, 9.659
    area = np.trapezoid(force, opening) - force[-1] ** 2 * opening[1] / force[1] / 2
    elastic = (force[-1] * shape / thickness) ** 2 / width * (1 - 0.3**2) / 210e3
    return Row(
        quantity="J of a steel compact-tension specimen at its peak [N/mm]",
        reference=elastic + (2 + 0.522 * ligament / width) * area / thickness / ligament,
        source="ASTM E1820",
        computed=float(history["gauge_tip_J"][-1]),
        tolerance=J_TOLERANCE,
    )


def check() -> list[Row]:
    return [necking(), tearing(), block(), column(), *simo(), j_integral()]
