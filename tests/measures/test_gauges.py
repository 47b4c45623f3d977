"""Gauges read known fields, and refuse what they cannot read."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI
from support import (
    AS_GIVEN,
    DUCTILE,
    STEEL,
    bar,
    block,
    block_data,
    body_of,
    history,
    long,
    on_ranks,
    pulled,
    state_with,
)

import phasefield_ip as pf
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.body.solution import Solution
from phasefield_ip.measures.columns import read_gauges
from phasefield_ip.measures.tip_region import TipRegion
from phasefield_ip.mesh.mesh import distribute

SHAPES = pytest.mark.parametrize(("dim", "simplex"), [(2, 0), (2, 1), (3, 0), (3, 1)])
TIP = {"x": [0.3, 0.7], "y": [0.3, 0.7]}


def readings(problem, *gauges, **fields):
    """Each field is a function of the nodes' coordinates."""
    body = body_of(replace(problem, gauges=gauges))
    state = state_with(body, **{name: f(body.nodes.points) for name, f in fields.items()})
    return read_gauges(Solution(LoadStep(body, state), state.fields))


def graded(dim, simplex, unit=1.0, comm=MPI.COMM_WORLD):
    """A cube of distorted cells that crowd towards one corner."""
    data = block_data((4,) * dim, np.ones(dim), simplex=simplex, jitter=0.2)
    return distribute(comm, lambda: replace(data, points=unit * data.points**2))


def slit_square(count):
    """A unit square that is slit from its left edge to its centre."""
    data = block_data((count, count), (1.0, 1.0))
    x, y = data.points.T
    lip = np.flatnonzero(np.isclose(y, 0.5) & (x < 0.499))
    twins = np.arange(len(x))
    twins[lip] = len(x) + np.arange(len(lip))
    cells = np.where(y[data.cells].mean(axis=1, keepdims=True) > 0.5, twins[data.cells], data.cells)
    points, groups = np.vstack([data.points, data.points[lip]]), data.groups[2:4]
    return distribute(
        MPI.COMM_WORLD, lambda: replace(data, points=points, cells=cells, groups=groups)
    )


@SHAPES
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_points_and_means_of_a_linear_field(dim, simplex, unit):
    inner, corner = unit * np.array([0.31, 0.47, 0.83][:dim]), unit * np.ones(dim)
    wanted = {
        "inner": (pf.Gauge("inner", inner), inner),
        "clip": (pf.Gauge("clip", corner, minus=inner), corner - inner),
        "top": (pf.Gauge("top", "top"), unit * np.array([0.5, 1, 0.5])),
        "line": (pf.Gauge("line", {"x": 0, **({"z": 0} if dim == 3 else {})}), [0, unit / 2, 0]),
        "all": (pf.Gauge("all", {"x": [0, unit]}, minus="bottom"), [0, unit / 2, 0]),
        "node": (pf.Gauge("node", dict(zip("xyz", corner, strict=False))), corner),
    }
    gauges = [gauge for gauge, _ in wanted.values()]
    found = readings(pulled(graded(dim, simplex, unit)), *gauges, displacement=lambda x: x)
    for name, (_, position) in wanted.items():
        vector = [found[f"gauge_{name}_{axis}"] for axis in "xyz"[:dim]]
        assert vector == pytest.approx(position[:dim], abs=1e-6 * unit), name


def test_a_point_may_lie_just_outside_as_on_a_curved_rim():
    problem = pulled(block((2, 2), (1.0, 1.0)))
    found = readings(problem, pf.Gauge("rim", [1.05, 0.3]), displacement=lambda x: x)
    assert [found["gauge_rim_x"], found["gauge_rim_y"]] == pytest.approx([1, 0.3])
    with pytest.raises(pf.InputError, match=r"gauge 'far'.*outside the body.* distance of 0.25;"):
        readings(problem, pf.Gauge("far", [1.25, 0.3]))


def test_a_slit_is_refused_but_not_its_faces_or_its_tip():
    problem = pulled(slit_square(4))
    for at in ([0, 0.5], [0.1, 0.5], [0.4, 0.5], {"x": 0.25, "y": 0.5}):
        with pytest.raises(pf.InputError, match="on a slit"):
            readings(problem, pf.Gauge("a", at))
    gauges = pf.Gauge("mouth", [0, 0.501], minus=[0, 0.499]), pf.Gauge("tip", [0.5, 0.5])
    row = next(pf.steps(replace(problem, gauges=gauges), pf.Loading([0, 1e-4], 1e-4))).row
    assert 0.8e-4 < row["gauge_mouth_y"] < 1.2e-4
    assert row["gauge_tip_y"] == pytest.approx(0.5e-4, rel=0.2)


def test_a_point_in_an_initial_crack_is_refused():
    problem = replace(pulled(block((5, 5), (1.0, 1.0))), cracks=[pf.Crack([(0, 0.5), (0.5, 0.5)])])
    with pytest.raises(pf.InputError, match="initial crack"):
        readings(problem, pf.Gauge("a", [0.1, 0.5]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": " "}, "name must be some text"),
        ({"at": [0.5]}, "two or three coordinates"),
        ({"at": [0.5, float("nan")]}, "finite"),
        ({"minus": [0, 0, 0]}, "minus needs 2 coordinates"),
        ({"at": "lid"}, "gauge 'a': the mesh has no group 'lid'"),
        ({"front_length": 1}, "only to a gauge with advance"),
        ({"advance": [0, 0]}, "cannot be zero"),
        ({"advance": [1, 0], "at": [0.5, 0.5]}, "not a point"),
        ({"advance": [1, 0], "minus": "top"}, "cannot go with advance"),
        ({"advance": [1, 0], "front_length": 1}, "only in 3D"),
        ({"advance": [1, 0], "at": {"x": [0.3, 1]}}, "reaches a surface"),
        ({"advance": [1, 0], "at": {"x": [0, 0.7]}}, "reaches a surface"),
        ({"name": "b"}, "two gauges"),
    ],
)
def test_bad_gauges_are_refused(keys, message):
    with pytest.raises(pf.InputError, match=message):
        gauge = pf.Gauge(**{"name": "a", "at": TIP} | keys)
        readings(pulled(slit_square(4)), gauge, pf.Gauge("b", "top"))


def test_j_is_the_release_rate_until_the_metal_yields():
    mesh, gauge = slit_square(8), pf.Gauge("a", TIP, advance=[1, 0])

    def row(material):
        problem = replace(pulled(mesh, material | {"breakable": False}), gauges=[gauge])
        return next(pf.steps(problem, pf.Loading([0, 1e-5], 1e-5))).row

    elastic = row({key: DUCTILE[key] for key in ("young_modulus", "poisson_ratio")})
    assert row(DUCTILE)["gauge_a_J"] == pytest.approx(elastic["gauge_a_G"], rel=1e-4)


def test_the_release_rate_is_refused_where_its_formula_does_not_hold():
    mesh, gauge = slit_square(4), pf.Gauge("a", TIP, advance=[1, 0])
    on_the_slit = pf.Pressure({"x": [0, 0.5], "y": 0.5})
    with pytest.raises(pf.InputError, match="free of tractions, pressures"):
        readings(replace(pulled(mesh), boundaries=[pf.Fix("bottom"), on_the_slit]), gauge)
    with pytest.raises(pf.InputError, match="needs front_length"):
        readings(pulled(block((1, 1, 1), np.ones(3))), replace(gauge, advance=[1, 0, 0]))


@pytest.mark.parametrize("dim", [2, 3])
def test_the_release_rate_is_the_fall_of_energy_as_the_tip_moves(dim):
    """The reference is a central difference between two meshes."""
    data, depth = block_data((5, 5, 1)[:dim], np.array([1, 1, 0.4][:dim])), 0.4 if dim == 3 else 1
    inside = (np.abs(data.points[:, :2] - 0.5) < 0.2).all(axis=1)
    advance = np.eye(dim)[0]
    gauge = pf.Gauge("tip", TIP, advance=3 * advance, front_length=depth if dim == 3 else None)
    line = [(0, 0.5), (0.45, 0.5)]
    outline = [(*line[i], z) for i, z in [(0, 0), (1, 0), (1, depth), (0, depth)]]

    def row(shift):
        points = data.points + shift * inside[:, None] * advance
        mesh = distribute(MPI.COMM_WORLD, lambda: replace(data, points=points))
        # With AT1 and so short a length scale, the damage stays as it is.
        problem = replace(
            pulled(mesh, STEEL | {"length_scale": 1e-3}, damage="AT1"),
            cracks=[pf.Crack(line if dim == 2 else outline)],
            gauges=[gauge],
        )
        return next(pf.steps(problem, pf.Loading([0, 1e-3], 1e-3), pf.Solver(tolerance=1e-10))).row

    fall = (row(-1e-4)["elastic_energy"] - row(1e-4)["elastic_energy"]) / 2e-4
    assert fall > 0
    assert row(0)["gauge_tip_G"] == pytest.approx(fall / depth, rel=1e-4)


RIGID = {"young_modulus": 1e4, "toughness": 1e9, "length_scale": 1e-4}
"""The damage stays as it is."""
BEYOND, INCLUSION = {"x": [0.6, 1]}, {"x": [0.65, 0.75], "y": [0.45, 0.65]}
GRADED = [{"young_modulus": "1e4 * exp(3 * x)", "poisson_ratio": "0.4 * x"}]


def rates_by_region(materials, more=(), comm=MPI.COMM_WORLD, dim=2, tip=0.4, **model):
    """G of an edge crack in a small region and a large one, and the potential energy."""
    regions = {"x": [0.29, 0.51], "y": [0.39, 0.64]}, {"x": [0.1, 0.9], "y": [0.1, 0.9]}
    depth = {"front_length": 0.1} if dim == 3 else {}
    line = [(0, 0.505), (tip, 0.505)]
    outline = [(*line[i], z) for i, z in [(0, 0), (1, 0), (1, 0.1), (0, 0.1)]]
    problem = pf.Problem(
        mesh=block((40, 40, 1)[:dim], np.array([1, 1, 0.1][:dim]), comm),
        materials=[pf.Material(**STEEL | RIGID | material) for material in materials],
        boundaries=[pf.Fix("bottom"), pf.Traction("top", y=1), *more],
        cracks=[pf.Crack(line if dim == 2 else outline)],
        gauges=[
            pf.Gauge(str(i), at, advance=np.eye(dim)[0], **depth) for i, at in enumerate(regions)
        ],
        model=pf.Model(damage="AT1", **model),
        accuracy=AS_GIVEN,
    )
    row = next(pf.steps(problem, pf.Loading([0, 1], 1))).row
    return row["gauge_0_G"], row["gauge_1_G"], -row["elastic_energy"]


@pytest.mark.parametrize(
    ("materials", "more"),
    [
        (GRADED, []),
        ([{"young_modulus": "where(x + y / 2 > 0.9, 5e4, 1e4)"}], []),
        ([{}, {"young_modulus": 1e3, "region": BEYOND}], []),
        ([{}, {"young_modulus": 1e5, "region": BEYOND}], []),
        ([{}, {"young_modulus": 1e7, "region": INCLUSION}], []),
        ([{}], [pf.BodyForce(x=3, y="5 * x")]),
        ([{}], [pf.Fix({"x": 0.75, "y": 0.75})]),
    ],
)
def test_the_release_rate_is_that_of_the_tip_alone(materials, more):
    """The reference is a central difference between cracks that are a cell longer and shorter."""
    small, large, _ = rates_by_region(materials, more)
    shorter, longer = (rates_by_region(materials, more, tip=tip)[2] for tip in (0.375, 0.425))
    assert large == pytest.approx(small, rel=0.005)
    assert large == pytest.approx((shorter - longer) / 0.05, rel=0.03)


def stiffening_split(strain, constants):
    x = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(strain))[0]
    return ufl.exp(3 * x) * constants.shear_modulus * ufl.inner(strain, strain), 0


@pytest.mark.parametrize("options", long({"dim": 3}, {"split": stiffening_split}))
def test_a_graded_release_rate_in_3d_and_with_an_own_split(options):
    small, large, _ = rates_by_region(GRADED, **options)
    assert large == pytest.approx(small, rel=0.01)


def crack_between(start, end, core=1.0, slope=0.0):
    """AT1's profile, with ℓ = 0.04, round a broken band that passes through (0.3, 0.5)."""

    def damage(x):
        along = x[:, 0].clip(start, end)
        distance = np.hypot(x[:, 0] - along, x[:, 1] - 0.5 - slope * (along - 0.3))
        return core * (1.15 - distance / 0.08).clip(0, 1)[:, None] ** 2

    return damage


@pytest.mark.parametrize(
    ("damage", "holds"),
    [
        (crack_between(0, 0.5), True),
        (crack_between(0, 0.5, slope=0.2), True),
        (crack_between(0, 0.1), False),
        (crack_between(0, 0.29), False),
        (crack_between(0, 0.7), False),
        (crack_between(0, 1), False),
        (crack_between(0, 0.62, slope=1), False),
        (crack_between(0.45, 0.55), False),
        (crack_between(0, 0.5, core=0.8), False),
    ],
)
@pytest.mark.parametrize("dim", [2, 3])
def test_there_is_no_release_rate_without_one_whole_tip_in_the_region(damage, holds, dim):
    """In 3D, the front runs on beyond the region."""
    body = body_of(pulled(block((40, 40, 4)[:dim], np.ones(dim)), STEEL | {"length_scale": 0.04}))
    region = TipRegion(body, TIP | ({"z": [0.25, 0.75]} if dim == 3 else {}), np.eye(dim)[0])
    assert region.holds_tip(damage(body.nodes.points).ravel()) == holds


def test_an_undamaged_tip_is_that_of_a_slit_or_the_end_of_a_plane_of_symmetry():
    slit = pulled(slit_square(8))
    half = replace(slit, boundaries=[pf.Fix({"x": 1}), pf.Fix({"x": [0.5, 1], "y": 0}, ["y"])])
    for problem, y in ((slit, [0.3, 0.7]), (half, [0, 0.3])):
        spans = {"before": [0.1, 0.3], "round": [0.3, 0.7], "beyond": [0.7, 0.8]}
        gauges = [pf.Gauge(name, {"x": x, "y": y}, advance=[1, 0]) for name, x in spans.items()]
        found = readings(problem, *gauges)
        assert [name for name in spans if np.isfinite(found[f"gauge_{name}_G"])] == ["round"]


def band(normal, width, diffuse):
    """AT2's profile round a broken band through (0.5, 0.5), with ℓ = 0.05."""

    def damage(x):
        distance = (np.abs((x[:, :2] - 0.5) @ normal) - width / 2).clip(0)
        return (diffuse + (1 - diffuse) * np.exp(-distance / 0.05))[:, None]

    return damage


@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize("angle", [0, 0.3, -0.5])
@pytest.mark.parametrize(("width", "diffuse"), [(0.025, 0), (0.1, 0.25)])
def test_crack_size_is_the_length_whatever_the_band(simplex, angle, width, diffuse):
    problem = pulled(block((50, 50), (1.0, 1.0), simplex=simplex, jitter=0.2))
    damage = band([np.sin(angle), np.cos(angle)], width, diffuse)
    found = readings(problem, damage=damage)["crack_size"]
    assert found == pytest.approx(1 / np.cos(angle), rel=0.02)


def test_crack_size_is_an_area_in_3d():
    problem = pulled(block((2, 40, 2), np.array([0.7, 1, 0.3]), simplex=True))
    assert readings(problem, damage=band([0, 1], 0.03, 0))["crack_size"] == pytest.approx(0.21)


def test_crack_size_leaves_out_an_initial_crack():
    problem = pulled(block((50, 50), (1.0, 1.0)), STEEL | {"length_scale": 0.05})
    for length, new in ((1, 0), (0.4, 0.6)):
        cracked = replace(problem, cracks=[pf.Crack([(0, 0.51), (length, 0.51)])])
        found = readings(cracked, damage=band([0, 1], 0.02, 0))["crack_size"]
        assert new - 1.2 * 0.05 < found <= new


def lorentz(alpha):
    return (1 - alpha) ** 2 / ((1 - alpha) ** 2 + 30 * alpha * (1 + alpha))


CONCRETE = {"young_modulus": 3e4, "poisson_ratio": 0, "toughness": 0.1, "length_scale": 10}


@pytest.mark.parametrize(
    ("strength", "model"),
    [
        ({"tensile_strength": 3}, {"damage": "PF-CZM"}),
        *long(({"tensile_strength": 3}, {"damage": "PF-CZM", "softening": "cornelissen"})),
        *long(({}, {"damage": "AT1", "degradation": lorentz})),
    ],
)
def test_a_cohesive_crack_is_counted_while_it_still_carries_load(strength, model):
    problem = bar(block((1, 50), (7.0, 100.0)), CONCRETE | strength, **model)
    ends = pf.Unbreakable([{"y": [0, 30]}, {"y": [70, 100]}])
    problem = replace(problem, boundaries=[*problem.boundaries, ends])
    rows = history(problem, [0, 0.048], 0.004)
    peak, sizes = rows["force"].argmax(), rows["crack_size"]
    softened = (rows["step"] > peak) & (rows["force"] < 0.4 * rows["force"][peak])
    assert not sizes[:peak].any() and rows["force"][-1] > 0.05 * rows["force"][peak]
    assert softened.any() and sizes[softened] == pytest.approx(7, rel=0.01)


def test_the_profile_of_an_initial_cohesive_crack_is_no_growth():
    problem = pulled(
        block((20, 50), (100.0, 100.0)), CONCRETE | {"tensile_strength": 3}, damage="PF-CZM"
    )
    rows = history(replace(problem, cracks=[pf.Crack([(0, 51), (40, 51)])]), [0, 1e-4], 1e-4)
    assert rows["crack_size"][0] == 0


@pytest.mark.parametrize("simplex", [False, True])
def test_a_mean_in_axisymmetry_is_by_volume_or_area(simplex):
    problem = pulled(graded(2, simplex), plane="axisymmetric")
    places = {"all": {"x": [0, 1]}, "top": "top", "axis": "left"}
    found = readings(problem, *map(pf.Gauge, places, places.values()), displacement=lambda x: x)
    means = [found[f"gauge_{name}_{axis}"] for name in places for axis in "xy"]
    assert means == pytest.approx([2 / 3, 1 / 2, 2 / 3, 1, 0, 1 / 2])


@SHAPES
@pytest.mark.parametrize("start", [2.05, 2.25, 2.6])
@pytest.mark.parametrize("height", [2.0, 2.4])
def test_a_crack_of_one_and_a_half_cells_breaks_whole_cells_there(dim, simplex, start, height):
    def crack(length):
        ends = start, start + length
        square = [(ends[i], height, ends[j]) for i, j in [(0, 0), (1, 0), (1, 1), (0, 1)]]
        return [pf.Crack(square if dim == 3 else [corner[:2] for corner in square[:2]])]

    problem = pulled(block((6,) * dim, np.full(dim, 6.0), simplex=simplex))
    body = body_of(replace(problem, cracks=crack(1.5)))
    x, y = body.nodes.points[body.initially_cracked, :2].T
    assert body.initially_cracked[body.nodes.of_cells].all(axis=1).any()
    assert start - 1 < x.min() and x.max() < start + 2.5 and {*y} == {2, 3}
    with pytest.raises(pf.InputError, match="too small for the cells"):
        body_of(replace(problem, cracks=crack(0.01)))


def read_on_ranks():
    def found(comm):
        gauges = [
            pf.Gauge("clip", [0.5, 0.5], minus=[0.13, 0.9]),
            pf.Gauge("mean", "top", minus="lower"),
            pf.Gauge("tip", TIP, advance=[1, 0]),
        ]
        problem = pulled(block((8, 8), (1.0, 1.0), comm), STEEL | {"length_scale": 0.05})
        problem = replace(problem, cracks=[pf.Crack([(0, 0.51), (0.2, 0.51)])])
        with pytest.raises(pf.InputError, match="distance of 1;"):
            readings(problem, pf.Gauge("far", [2, 0.5]))
        small, large, _ = rates_by_region(
            [*GRADED, {"young_modulus": 1e7, "region": INCLUSION}], [pf.BodyForce(y=3)], comm
        )
        row = readings(problem, *gauges, displacement=lambda x: x**3, damage=band([0, 1], 0.1, 0.1))
        return row | {"small": 1e4 * small, "large": 1e4 * large}

    alone = found(MPI.COMM_SELF)
    assert alone["crack_size"] > 0.5 and np.isnan(alone["gauge_tip_G"]) and alone["large"] > 1
    assert found(MPI.COMM_WORLD) == pytest.approx(alone, nan_ok=True)


@pytest.mark.mpi
def test_several_ranks_read_what_one_does():
    on_ranks(2, read_on_ranks)


def test_the_release_rate_on_a_refined_outline_with_no_groups():
    mesh = distribute(MPI.COMM_WORLD, lambda: replace(block_data((4, 4), (2.0, 2.0)), groups=()))
    tip = pf.Gauge("tip", {"x": [0.5, 1.5], "y": [0.5, 1.5]}, advance=[1, 0])
    problem = pf.Problem(
        mesh=mesh,
        materials=[pf.Material(**STEEL | {"length_scale": 0.1})],
        boundaries=[pf.Fix({"y": 0}), pf.Displacement({"y": 2}, y=1.0)],
        cracks=[pf.Crack([(0, 1), (1, 1)])],
        gauges=[tip],
        adaptivity=pf.Adaptivity(),
        accuracy=AS_GIVEN,
    )
    first, second = history(problem, [0, 2e-5], 1e-5)["gauge_tip_G"]
    assert second == pytest.approx(4 * first, rel=1e-2) and first > 0


def release_rates_with_and_without_ghost_cells():
    found = []
    for mode in (dolfinx.mesh.GhostMode.none, dolfinx.mesh.GhostMode.shared_facet):
        mesh = dolfinx.mesh.create_rectangle(
            MPI.COMM_WORLD, [(0, 0), (4, 2)], [16, 8], ghost_mode=mode
        )
        problem = pf.Problem(
            mesh=mesh,
            materials=[pf.Material(**STEEL | {"young_modulus": "1e5 * exp(x / 2)"})],
            boundaries=[pf.Fix({"y": 0, "x": [2, 4]}), pf.Displacement({"y": 2}, y=1.0)],
            gauges=[pf.Gauge("tip", {"x": [0.5, 3.5], "y": [0, 1.5]}, advance=[1, 0])],
            model=pf.Model(damage="AT1"),
            accuracy=AS_GIVEN,
        )
        found.append(history(problem, [0, 1e-4], 1e-4)["gauge_tip_G"][0])
    assert found[1] == pytest.approx(found[0], rel=1e-6) and found[0] > 0


@pytest.mark.mpi
def test_ghost_cells_add_nothing_to_the_release_rate():
    on_ranks(2, release_rates_with_and_without_ghost_cells)
