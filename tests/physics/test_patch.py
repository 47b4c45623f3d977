"""The patch test: distorted cells of every kind keep a uniform state uniform."""

import numpy as np
import pytest
from support import AS_GIVEN, STEEL, block, history, long, on_ranks

import phasefield_ip as pf

YOUNG, POISSON = STEEL["young_modulus"], STEEL["poisson_ratio"]
YIELD, HARDENING, STRAIN = 300.0, 4e3, 0.004
ELEMENTS = [
    (plane, cells)
    for plane in ("strain", "stress", "axisymmetric", "3D")
    for cells in ("simplex", "full", "reduced")
]
# The mean dilatation of a hexahedron is slow to compile.
ELEMENTS[-1:] = long(ELEMENTS[-1])


def last_step(plane, cells, boundaries, plastic):
    dim = 3 if plane == "3D" else 2
    flow = {"yield_stress": YIELD, "hardening_modulus": HARDENING} if plastic else {}
    problem = pf.Problem(
        mesh=block((3, 3, 3)[:dim], (1.0, 2.0, 1.5)[:dim], simplex=cells == "simplex", jitter=0.25),
        materials=[pf.Material(**STEEL | {"toughness": 1e3} | flow)],
        boundaries=boundaries,
        model=pf.Model(
            damage="AT1",
            plane="strain" if dim == 3 else plane,
            volumetric_integration="reduced" if cells == "reduced" else "full",
        ),
        accuracy=AS_GIVEN,
    )
    return [*pf.steps(problem, pf.Loading([0, 1], 0.5), pf.Solver(tolerance=1e-9))][-1]


def uniform_state(strain, free, plastic):
    """The strains, the stress and κ on a radial path. The axes that are `free` carry no stress."""
    bulk, shear = YOUNG / (3 - 6 * POISSON), YOUNG / (2 + 2 * POISSON)
    strain = np.array(strain)
    for _ in range(2000):
        deviator = strain - np.trace(strain) / 3 * np.eye(3)
        trial = np.sqrt(6) * shear * np.linalg.norm(deviator)
        kappa = plastic * max(trial - YIELD, 0) / (3 * shear + HARDENING)
        stress = bulk * np.trace(strain) * np.eye(3)
        stress += 2 * shear * (1 - 3 * shear * kappa / trial) * deviator
        strain[free, free] -= stress[free, free] / (2 * bulk + 2 * shear)
    return strain, stress, kappa


@pytest.mark.parametrize("plastic", [False, True], ids=["elastic", "plastic"])
@pytest.mark.parametrize(("plane", "cells"), ELEMENTS)
def test_a_uniform_state_stays_uniform(plane, cells, plastic):
    """Each path is radial. All but plane strain have free surfaces, so they test the forces too."""
    boundaries = [pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"])]
    boundaries += [pf.Displacement("top", y=2 * STRAIN)] + [pf.Fix("back", ["z"])] * (plane == "3D")
    free = [0, 2]
    if plane == "strain":
        boundaries, free = [*boundaries, pf.Fix("right", ["x"])], []
    strain, stress, kappa = uniform_state(np.diag([0, STRAIN, 0]), free, plastic)
    step = last_step(plane, cells, boundaries, plastic)
    points = step.displacement.function_space.tabulate_dof_coordinates()
    dim = 3 if plane == "3D" else 2
    moved = step.displacement.x.array.reshape(-1, dim)
    assert moved == pytest.approx((points @ strain)[:, :dim], abs=1e-6 * STRAIN)
    area = {"axisymmetric": np.pi, "3D": 1.5}.get(plane, 1.0)
    assert step.force == pytest.approx(area * stress[1, 1], rel=1e-5)
    if plastic:
        assert kappa > 0
        assert step.plastic_strain.x.array == pytest.approx(kappa, rel=1e-5)


@pytest.mark.parametrize(
    ("plane", "simplex", "count"),
    [("strain", True, 2), ("strain", True, 6), ("stress", False, 2), ("axisymmetric", False, 2)],
)
def test_layers_of_ductile_metals_keep_their_own_pressure(plane, simplex, count):
    """Held at the sides, they are springs in series. Six are more than there are fields."""
    moduli = YOUNG / (1 + 9 * np.arange(count))
    layers = [
        pf.Material(
            region={"y": [index / count, (index + 1) / count]},
            **STEEL | {"young_modulus": young, "yield_stress": 1e4},
        )
        for index, young in enumerate(moduli)
    ]
    problem = pf.Problem(
        mesh=block((3, 6), (1.0, 1.0), simplex=simplex),
        materials=layers,
        boundaries=[
            pf.Fix(["left", "right"], ["x"]),
            pf.Fix("bottom"),
            pf.Displacement("top", y=1),
        ],
        model=pf.Model(damage="AT1", plane=plane),
        accuracy=AS_GIVEN,
    )
    confined = (1 - POISSON) / (1 + POISSON) / (1 - 2 * POISSON)
    share = {"strain": confined, "stress": 1 / (1 - POISSON**2), "axisymmetric": np.pi * confined}
    force = history(problem, [0, 1e-3], 1e-3)["force"]
    assert force == pytest.approx(1e-3 * share[plane] / np.mean(1 / moduli), rel=1e-5)


@pytest.mark.parametrize("by_formula", [False, True])
@pytest.mark.parametrize("plane", ["stress", "axisymmetric"])
def test_a_metal_yields_freely_beside_a_harder_one(plane, by_formula, tmp_path):
    """With ν near ½ both contract alike, so the core of a round bar is in uniaxial stress too."""
    metal = STEEL | {"toughness": 1e6, "hardening_modulus": HARDENING, "poisson_ratio": 0.4999}
    materials = [
        pf.Material(**metal, yield_stress=YIELD, region={"x": [0, 0.5]}),
        pf.Material(**metal, yield_stress=1e4),
    ]
    if by_formula:
        materials = [pf.Material(**metal, yield_stress=f"where(x < 0.5, {YIELD}, 1e4)")]
    problem = pf.Problem(
        mesh=block((4, 4), (1.0, 1.0), simplex=True),
        materials=materials,
        boundaries=[pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"]), pf.Displacement("top", y=1)],
        model=pf.Model(damage="AT1", plane=plane),
        accuracy=AS_GIVEN,
    )
    kappa = (YOUNG * STRAIN - YIELD) / (YOUNG + HARDENING)
    loading = pf.Loading([0, STRAIN], STRAIN / 2)
    *_, step = pf.steps(problem, loading)
    soft = step.plastic_strain.function_space.tabulate_dof_coordinates()[:, 0] < 0.501
    assert step.plastic_strain.x.array == pytest.approx(kappa * soft, abs=1e-3 * kappa)
    whole, share = (np.pi, 0.25) if plane == "axisymmetric" else (1, 0.5)
    assert step.force == pytest.approx(whole * YOUNG * (STRAIN - share * kappa), rel=1e-3)
    result = pf.solve(problem, loading, output=tmp_path, pictures=False, quiet=True)
    if problem.mesh.comm.rank == 0:
        profile = result.plot_profile((0, 0.4), (0.999, 0.4), "plastic_strain")
        stored = profile.axes[0].lines[0].get_ydata()
        assert stored[:495] == pytest.approx(kappa, rel=1e-3)
        assert stored[505:] == pytest.approx(0, abs=1e-3 * kappa)


def in_parallel(folder):
    test_a_metal_yields_freely_beside_a_harder_one("stress", True, folder)
    test_a_uniform_state_stays_uniform("axisymmetric", "simplex", True)
    test_layers_of_ductile_metals_keep_their_own_pressure("strain", True, 6)
    test_layers_of_ductile_metals_keep_their_own_pressure("stress", False, 2)


@pytest.mark.mpi
def test_on_two_ranks(tmp_path):
    on_ranks(2, in_parallel, str(tmp_path))
