"""The peak force of a notched round bar that flows and tears, in axisymmetry and in 3D.

The bar has a radius of 5, and a groove of radius 2. Each model is a sector of its upper half. Cells
that lock would harden without end, and carry a fifth more.
"""

import math

import phasefield_ip as pf

from ..cases import meshed
from ..row import Row

TOLERANCE = 0.04
"""Two runs are compared, and each has a target of 2%."""

SECTION = """
SetFactory("OpenCASCADE");
Rectangle(1) = {{{bore}, 0, 0, 5 - {bore}, 12}}; Disk(2) = {{5, 0, 0, 2}};
BooleanDifference(3) = {{ Surface{{1}}; Delete; }}{{ Surface{{2}}; Delete; }};
"""
QUARTER = """
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 12, 5, Pi / 2}; Torus(2) = {0, 0, 0, 5, 2};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Physical Volume("steel") = {3};
"""
REVOLVED = """
Recombine Surface{3}; Mesh.RecombinationAlgorithm = 3;
made[] = Extrude {{0, 1, 0}, {0, 0, 0}, Pi / 6} { Surface{3}; Layers{3}; Recombine; };
Physical Volume("steel") = {1}; Physical Surface("far_side") = {made[0]};
"""
BORE = 0.02
"""Revolving a section makes wedges at the axis, so the hexahedra leave out 0.004% of the area."""


def check() -> list[Row]:
    section = SECTION.format(bore=0) + 'Physical Surface("steel") = {3};'
    revolved = _peak(section, "y", [], plane="axisymmetric")
    tetrahedra = 4 * _peak(QUARTER, "z", [pf.Fix({"x": 0}, ["x"]), pf.Fix({"y": 0}, ["y"])])
    hexahedra = 12 * _peak(
        SECTION.format(bore=BORE) + REVOLVED,
        "y",
        [pf.Fix({"z": 0}, ["z"]), pf.Roller("far_side", [math.tan(math.pi / 6), 0, 1])],
    )
    return [
        Row(
            quantity=f"Peak force of a notched round bar, from {cells} [kN]",
            reference=reference / 1e3,
            source=source,
            computed=computed / 1e3,
            tolerance=TOLERANCE,
        )
        for cells, computed, reference, source in (
            ("tetrahedra", tetrahedra, revolved, "Axisymmetry"),
            ("hexahedra", hexahedra, revolved, "Axisymmetry"),
            ("hexahedra", hexahedra, tetrahedra, "The tetrahedra"),
        )
    ]


def _peak(geometry: str, axis: str, sides: list, **model: str) -> float:
    steel = pf.Material(
        young_modulus=200e3,
        poisson_ratio=0.3,
        toughness=100,
        length_scale=0.8,
        yield_stress=400,
        plastic_length_scale=0.8,
    )
    problem = pf.Problem(
        mesh=meshed(geometry),
        materials=[steel],
        boundaries=[*sides, pf.Fix({axis: 0}, [axis]), pf.Displacement({axis: 12}, **{axis: 1})],  # type: ignore[arg-type]
        model=pf.Model(damage="AT1", **model),  # type: ignore[arg-type]
    )
    loading = pf.Loading([0, 0.4], stop_below=0.999)
    return pf.solve(problem, loading, quiet=True).peak_force
