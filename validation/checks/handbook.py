"""The handbook's cracked specimens fail at Griffith's load, from bare outlines.

The material is typed as a handbook gives it: E, ν, Gc and the tensile strength. That makes ℓ = 0.2,
and each crack is 15 ℓ long unless its row says otherwise. K is from Tada, Paris and Irwin (The
Stress Analysis of Cracks Handbook), and for the bend specimen from ASTM E399.
"""

import math
from collections.abc import Sequence
from typing import Any

import phasefield_ip as pf

from ..cases import meshed, peak_force
from ..row import Row

YOUNG, POISSON, TOUGHNESS, LENGTH_SCALE = 70_000.0, 0.3, 0.03, 0.2
"""The handbook's formulas are linear. A soft strip would straighten as it is pulled, and be up to a
tenth stronger."""
STRENGTH = math.sqrt(3 * YOUNG * TOUGHNESS / (8 * LENGTH_SCALE))
CRACK = 15 * LENGTH_SCALE
IN_SHEET = math.sqrt(YOUNG * TOUGHNESS)
IN_SOLID = IN_SHEET / math.sqrt(1 - POISSON**2)
"""K_Ic in plane stress, and in plane strain."""

TOLERANCE = 0.03
"""The forces are within the target of 2%, and the handbook's K within 1%."""


def check() -> list[Row]:
    return [*_edge_cracks(), *_centre_cracks(), _slanted(), _bend(), *_pennies(), _through_slab()]


def _row(specimen: str, source: str, reference: float, geometry: str, **keys: Any) -> Row:
    """The `keys` are those of `Problem`, with `plane` and `crack_step`."""
    crack_step = keys.pop("crack_step", None)
    size = "Mesh.MeshSizeMax = 4;" if "MeshSizeMax" not in geometry else ""
    material = pf.Material(
        young_modulus=YOUNG, poisson_ratio=POISSON, toughness=TOUGHNESS, tensile_strength=STRENGTH
    )
    problem = pf.Problem(
        mesh=meshed(f'SetFactory("OpenCASCADE");\n{geometry}\n{size}\n'),
        materials=[material],
        model=pf.Model(damage="AT1", plane=keys.pop("plane", "strain")),
        **keys,
    )
    return Row(
        quantity=f"Peak force of {specimen} [N]",
        reference=reference,
        source=source,
        computed=peak_force(problem, 2.0, crack_step),
        tolerance=TOLERANCE,
    )


def _outline(corners: Sequence[tuple[float, float]]) -> str:
    count = len(corners)
    points = (f"Point({i + 1}) = {{{x}, {y}, 0}};" for i, (x, y) in enumerate(corners))
    lines = (f"Line({i + 1}) = {{{i + 1}, {(i + 1) % count + 1}}};" for i in range(count))
    return "\n".join([*points, *lines, f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"])


def edge_stress(length: float, width: float) -> float:
    """The stress on a strip with an edge crack at which K is 1."""
    angle = math.pi * length / (2 * width)
    shape = 0.752 + 2.02 * length / width + 0.37 * (1 - math.sin(angle)) ** 3
    return math.cos(angle) / (shape * math.sqrt(2 * width * math.tan(angle)))


def _pins(height: float) -> list[pf.Rigid]:
    return [
        pf.Rigid({"y": -height}, displacement={"x": 0, "y": 0}),
        pf.Rigid({"y": height}, displacement={"x": 0, "y": 1}),
    ]


def _slit_strip(length: float, width: float) -> str:
    lips = [(0, length / 100), (length, 0), (0, -length / 100)]
    return _outline([(0, -20), (width, -20), (width, 20), (0, 20), *lips])


def _edge_cracks() -> list[Row]:
    rows = []
    for length, width in ((CRACK, 10.0), (CRACK, 5.0), (2 * CRACK, 12.0)):
        reference = IN_SHEET * edge_stress(length, width) * width
        name = f"a / b = {length / width:g}, a = {length / LENGTH_SCALE:.0f} ℓ"
        for kind, geometry, cracks in (
            ("crack", f"Rectangle(1) = {{0, -20, 0, {width}, 40}};", [[(0, 0), (length, 0)]]),
            ("slit", _slit_strip(length, width), []),
        ):
            keys = {"boundaries": _pins(20), "cracks": list(map(pf.Crack, cracks))}
            specimen = f"a strip with an edge {kind}, {name}"
            rows.append(_row(specimen, "Tada", reference, geometry, plane="stress", **keys))
    return rows


def _centre_cracks() -> list[Row]:
    width = 10.0
    x = CRACK / width
    shape = (1 - 0.025 * x**2 + 0.06 * x**4) / math.sqrt(math.cos(math.pi * x / 2))
    half = IN_SOLID / (shape * math.sqrt(math.pi * CRACK)) * width
    return [
        _row(
            "a plate with a centre crack",
            "Tada",
            2 * half,
            "Rectangle(1) = {-10, -30, 0, 20, 60};",
            boundaries=_pins(30),
            cracks=[pf.Crack([(-CRACK, 0), (CRACK, 0)])],
        ),
        _row(
            "a quarter of it, held along its ligament",
            "Tada",
            half,
            "Rectangle(1) = {0, 0, 0, 10, 30};",
            boundaries=_quarter(width, 30, mirrored=True),
        ),
    ]


def _quarter(width: float, height: float, *, mirrored: bool) -> list[Any]:
    ligament = pf.Fix({"x": [CRACK, width], "y": 0}, ["y"], name="ligament")
    mirror = [pf.Fix({"x": 0}, ["x"])] if mirrored else []
    return [ligament, pf.Displacement({"y": height}, y=1.0), *mirror]


def _slanted() -> Row:
    """At 45°, K_I = K_II = σ √(πa) / 2. The kink that releases the most energy, at 56°, has
    K = 1.826 K_I. The criterion of the largest hoop stress gives a load that is 2% higher."""
    end = CRACK / math.sqrt(2)
    return _row(
        "a wide plate with a crack at 45°",
        "Amestoy and Leblond (1992)",
        IN_SHEET * 2 / (1.826 * math.sqrt(math.pi * CRACK)) * 80,
        "Rectangle(1) = {-40, -60, 0, 80, 120}; Mesh.MeshSizeMax = 10;",
        boundaries=_pins(60),
        cracks=[pf.Crack([(-end, -end), (end, end)])],
        crack_step=4 * LENGTH_SCALE,
        plane="stress",
    )


def _bend() -> Row:
    depth, x, radius = 2 * CRACK, 0.5, LENGTH_SCALE / 5
    shape = 3 * x**0.5 * (1.99 - x * (1 - x) * (2.15 - 3.93 * x + 2.7 * x**2))
    shape /= 2 * (1 + 2 * x) * (1 - x) ** 1.5
    return _row(
        "a bend specimen whose notch has a radius of ℓ / 5",
        "ASTM E399",
        IN_SOLID * depth**0.5 / (4 * shape),
        f"""Rectangle(1) = {{{-2.2 * depth}, 0, 0, {4.4 * depth}, {depth}}};
        Rectangle(2) = {{{-radius}, -1, 0, {2 * radius}, {1 + CRACK - radius}}};
        Disk(3) = {{0, {CRACK - radius}, 0, {radius}}};
        BooleanDifference{{ Surface{{1}}; Delete; }}{{ Surface{{2, 3}}; Delete; }}""",
        boundaries=[
            pf.Fix({"x": -2 * depth, "y": 0}),
            pf.Fix({"x": 2 * depth, "y": 0}, ["y"]),
            pf.Displacement({"x": 0, "y": depth}, y=-1.0),
        ],
    )


def _pennies() -> list[Row]:
    """With x = a / b, K = 2σ √(a / π) √(1 − x) (1 + x / 2 − 5x² / 8 + 0.421 x³) / (1 − x²)."""
    radius = 10.0
    x = CRACK / radius
    shape = math.sqrt(1 - x) * (1 + x / 2 - 5 * x**2 / 8 + 0.421 * x**3) / (1 - x**2)
    reference = IN_SOLID / (2 * shape * math.sqrt(CRACK / math.pi)) * math.pi * radius**2
    ends = [pf.Fix({"y": -30}, ["y"]), pf.Displacement({"y": 30}, y=1.0)]
    return [
        _row(
            "a bar with a penny-shaped crack",
            "Tada",
            reference,
            "Rectangle(1) = {0, -30, 0, 10, 60};",
            boundaries=ends,
            cracks=[pf.Crack([(0, 0), (CRACK, 0)])],
            plane="axisymmetric",
        ),
        _row(
            "half of it, held along its ligament",
            "Tada",
            reference,
            "Rectangle(1) = {0, 0, 0, 10, 30};",
            boundaries=_quarter(radius, 30, mirrored=False),
            plane="axisymmetric",
        ),
    ]


def _through_slab() -> Row:
    width, thickness = 10.0, 0.75 * LENGTH_SCALE
    return _row(
        "a slice in 3D, with an edge slit",
        "Tada",
        IN_SOLID * edge_stress(CRACK, width) * width * thickness,
        f"{_slit_strip(CRACK, width)} Extrude {{0, 0, {thickness}}} {{ Surface{{1}}; }}"
        " Mesh.MeshSizeMax = 1;",
        crack_step=0.3,
        boundaries=[*_pins(20), pf.Fix({"z": 0}, ["z"]), pf.Fix({"z": thickness}, ["z"])],
    )
