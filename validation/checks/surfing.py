"""A surfing test (Hossain et al., 2014): a crack-tip field travels along the boundary of a plate.

The crack follows it, and G levels off at what the crack costs, which must be the typed Gc in any
direction to the cells, and for any damage model.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import phasefield_ip as pf

from ..cases import grid, meshed
from ..row import Row

YOUNG, POISSON, TOUGHNESS, LENGTH_SCALE = 1e7, 0.3, 1.0, 0.1
"""So stiff that the strains stay small, as Williams' field assumes."""
HALF_SIDE, FIRST_TIP, STEADY, LAST_TIP = 2.0, -1.4, -0.9, 0.6
"""The plate is a square round the origin. The others are distances from that, along the crack."""

TOLERANCE = 0.03
"""The tip advances cell by cell, which makes G swing, and the plate is only 40 ℓ high."""


def check() -> list[Row]:
    lines = np.linspace(-HALF_SIDE, HALF_SIDE, 9)
    square = f"Rectangle(1) = {{{-HALF_SIDE}, {-HALF_SIDE}, 0, {2 * HALF_SIDE}, {2 * HALF_SIDE}}};"
    irregular = meshed(f'SetFactory("OpenCASCADE"); {square} Mesh.MeshSizeMax = 0.45;\n')
    runs = [
        (f"at {angle}° to a grid, AT1", grid(lines, lines), angle, "AT1") for angle in (0, 20, 45)
    ]
    runs += [(f"in irregular cells, {d}", irregular, 10, d) for d in ("AT1", "AT2", "PF-CZM")]
    rows = []
    for where, mesh, angle, damage in runs:
        history = _history(mesh, math.radians(angle), damage)
        steady = {
            name: column[history["load"] > STEADY - FIRST_TIP] for name, column in history.items()
        }
        rows.append(_row(f"G of a surfing crack {where}", steady["gauge_tip_G"].mean()))
        if damage == "AT1":
            slope = np.polyfit(steady["crack_size"], steady["fracture_energy"], 1)[0]
            rows.append(_row("Its fracture energy for each unit of crack_size", slope))
    history = _history(grid(lines, lines), 0, "AT1", tough_from=-0.5)
    inside = FIRST_TIP + history["crack_size"] > -0.2
    return [
        *rows,
        _row("G in a layer that is twice as tough", history["gauge_tip_G"][inside].mean(), 2),
    ]


def _row(quantity: str, computed: float, factor: float = 1) -> Row:
    return Row(
        quantity=f"{quantity} [N/mm]",
        reference=factor * TOUGHNESS,
        source="The typed Gc",
        computed=float(computed),
        tolerance=TOLERANCE,
    )


def _history(
    mesh: Any, angle: float, damage: str, tough_from: float | None = None
) -> dict[str, np.ndarray]:
    """The boundary moves as Williams' mode-I field, in plane stress, round a point that starts at
    the first tip and advances by the load. The crack's mouth is left free."""
    shear, kolosov = YOUNG / (2 + 2 * POISSON), (3 - POISSON) / (1 + POISSON)
    toughest = TOUGHNESS if tough_from is None else 1.5 * TOUGHNESS
    size = math.sqrt(YOUNG * toughest / (2 * math.pi)) / (2 * shear)
    c, s = math.cos(angle), math.sin(angle)
    ahead, aside = f"({c} * x + {s} * y - ({FIRST_TIP}) - load)", f"({c} * y - {s} * x)"
    polar = f"atan2({aside}, {ahead})"
    field = f"{size} * ({ahead}^2 + {aside}^2)^0.25 * ({kolosov} - cos({polar}))"
    material = pf.Material(
        young_modulus=YOUNG,
        poisson_ratio=POISSON,
        toughness=TOUGHNESS,
        length_scale=LENGTH_SCALE,
        tensile_strength=5000.0 if damage == "PF-CZM" else None,
    )
    materials = [material]
    if tough_from is not None:
        materials.append(replace(material, toughness=2 * TOUGHNESS, region={"x": [tough_from, 2]}))
    mouth, gap = -HALF_SIDE * s / c, 0.5
    sides: list[Any] = [
        {"y": HALF_SIDE},
        {"x": HALF_SIDE},
        {"y": -HALF_SIDE, "x": [gap - HALF_SIDE, HALF_SIDE]},
    ]
    sides.append({"x": -HALF_SIDE, "y": [mouth + gap, HALF_SIDE]})
    if mouth - gap > -HALF_SIDE:
        sides += [{"y": -HALF_SIDE}, {"x": -HALF_SIDE, "y": [-HALF_SIDE, mouth - gap]}]
    problem = pf.Problem(
        mesh=mesh,
        materials=materials,
        boundaries=[
            pf.Displacement(
                sides,
                x=f"{field} * cos({polar} / 2 + {angle})",
                y=f"{field} * sin({polar} / 2 + {angle})",
                name="field",
            )
        ],
        cracks=[pf.Crack([(-3 * c, -3 * s), (FIRST_TIP * c, FIRST_TIP * s)])],
        gauges=[pf.Gauge("tip", {"x": [-1.7, 1.7], "y": [-1.7, 1.7]}, advance=[c, s])],
        model=pf.Model(damage=damage, split="none", plane="stress"),
    )
    loading = pf.Loading([0, STEADY - FIRST_TIP, LAST_TIP - FIRST_TIP], [1, 0.073])
    return pf.solve(problem, loading, quiet=True).history
