"""Cracks that close and slide end every step within 400 iterations, unhalved.

DRAWS=300 runs many more of the seeded draws.
"""

import os

import numpy as np
import pytest
import ufl
from support import AS_GIVEN, STEEL, block, body_of, history, on_ranks, pulled, unloaded

import phasefield_ip as pf
from phasefield_ip.optimize.line_search import projected_search
from phasefield_ip.physics.laws.spectral import principal_squares
from phasefield_ip.schemes import monolithic
from phasefield_ip.schemes.continuation import easier_energies

MOST_ITERATIONS = 400
HARD_SEEDS = [23]  # κ in broken material, where the energy is flat


def own_spectral_split(strain, material):
    squares, trace = principal_squares(strain, 2), ufl.tr(strain)
    opening = ufl.conditional(ufl.gt(trace, 0), trace**2, 0)
    parts = zip((opening, trace**2 - opening), squares, strict=True)
    return tuple(material.lame_lambda / 2 * v + material.shear_modulus * s for v, s in parts)


FAMILIES = [
    ({"damage": "AT1", "split": "spectral"}, False),
    ({"damage": "AT2"}, False),
    ({"damage": "PF-CZM", "split": "spectral", "plane": "stress"}, False),
    ({"damage": "AT1"}, True),
    ({"damage": "AT2", "volumetric_integration": "reduced"}, False),
    ({"damage": "AT1"}, False),
    ({"damage": "AT2", "split": "spectral", "plane": "stress"}, False),
    ({"damage": "AT1", "plane": "stress"}, False),
    ({"damage": "AT1", "split": "none"}, False),
    ({"damage": "AT1", "split": own_spectral_split}, False),
]


def draw(seed):
    """A plate of 18 to 30 cells a side, with an inner crack, an edge crack or an indenter."""
    rng = np.random.default_rng(seed)
    model, ductile = FAMILIES[seed % len(FAMILIES)]
    size, young, strain = 10 ** rng.uniform([-3, 0, -4], [3, 11, -2])
    cells = int(rng.integers(18, 31))
    scale = size / cells * rng.uniform(2, 2.5)
    material = {
        "young_modulus": young,
        "poisson_ratio": rng.uniform(0.05, 0.4),
        "toughness": young * strain**2 * scale * 8 / 3,
        "length_scale": scale,
    }
    if model["damage"] == "PF-CZM":
        material["tensile_strength"] = young * strain * rng.uniform(0.4, 1)
    if ductile:
        material["yield_stress"] = young * strain * rng.uniform(0.5, 1)
        material["plastic_length_scale"] = scale * rng.uniform(0, 1)
    slope, kind = rng.uniform(0, np.pi), rng.integers(3)
    half = 0.2 * np.array([np.cos(slope), np.sin(slope)])
    lines = ([0.5 - half, 0.5 + half], [(0, 0.5), 0.5 + half / 2], None)
    indenter = {"y": size, "x": [0.35 * size, 0.65 * size]}
    angle = rng.uniform(-np.pi, 0)
    push = pf.Displacement(indenter if kind == 2 else "top", x=np.cos(angle), y=np.sin(angle))
    problem = pf.Problem(
        mesh=block((cells, cells), (size, size), simplex=bool(seed // 10 % 2), jitter=0.2),
        materials=[pf.Material(**material)],
        boundaries=[pf.Fix("bottom"), push],
        cracks=[] if kind == 2 else [pf.Crack((size * np.array(lines[kind])).tolist())],
        model=pf.Model(**model),
        accuracy=AS_GIVEN,
    )
    reach = strain * size * (8 if model.get("split", "none") != "none" else 3) * rng.uniform(0.5, 1)
    # Half of the draws open the crack first, and then close it.
    path = [0, -reach / 5, reach] if rng.random() < 0.5 else [0, reach]
    return problem, path, reach / rng.uniform(3, 6)


def assert_no_stall(rows):
    assert (rows["iterations"] + rows["displacement_iterations"]).max() <= MOST_ITERATIONS
    assert (rows["substeps"] == 1).all()
    assert rows["kkt_residual"].max() <= 1e-6


@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("DRAWS", 4))), *HARD_SEEDS}))
def test_a_drawn_crack_under_compression_and_shear(seed):
    rows = history(*draw(seed))
    assert_no_stall(rows)
    assert rows["max_damage"][-1] > 0.9


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_a_drawn_crack_under_compression_and_shear, 1)


@pytest.mark.long
def test_a_brazilian_disc(tmp_path):
    (tmp_path / "disc.geo").write_text("""SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 25}; Mesh.MeshSizeMax = 1.4;""")
    rock = pf.Material(young_modulus=3e4, poisson_ratio=0.2, toughness=0.025, length_scale=2.8)
    problem = pf.Problem(
        mesh=pf.read_mesh(tmp_path / "disc.geo"),
        materials=[rock],
        boundaries=[pf.Fix({"y": [-25, -24.6]}), pf.Displacement({"y": [24.6, 25]}, x=0, y=-1)],
        model=pf.Model(damage="AT1", split="spectral"),
        accuracy=AS_GIVEN,
    )
    rows = history(problem, [0, 0.04, 0.1], [0.04, 0.01])
    assert_no_stall(rows)
    assert rows["fracture_energy"][-1] > 40 * rock.toughness


@pytest.mark.parametrize(
    ("dim", "model"), [(2, {"split": "spectral", "damage": "AT1"}), (2, {}), (3, {})]
)
def test_the_rounded_energy_tends_to_the_true_one(dim, model):
    body = body_of(pulled(block((2,) * dim, (1.0,) * dim, simplex=dim == 3), **model))
    (step, whole), rng = unloaded(body), np.random.default_rng(0)
    damage = whole.rows_of("damage")
    x = np.where(damage, rng.random(len(damage)), 3e-3 * rng.normal(size=len(damage)))
    errors = []
    for energy, parameters, _ in easier_energies(step, 1e-6):
        rounded = step.objective(whole.point, energy=energy, parameters=parameters)
        errors.append(abs(rounded.value(x) / whole.value(x) - 1))
        # An unstrained body has every eigenvalue on the kink.
        assert np.isfinite(rounded.hessian(x * damage).sparse[:, :]).all()
    assert errors[0] > 1e-5 and errors[-1] < 1e-8
    assert rounded.gradient(x) == pytest.approx(whole.gradient(x), rel=1e-5, abs=1e-5)


def test_a_descent_that_gets_nowhere_is_given_up_early(monkeypatch):
    calls = []

    def crawl(point, step):
        calls.append(None)
        return projected_search(point, 1e-9 * step)

    monkeypatch.setattr(monolithic, "TUNED", monolithic.replace(monolithic.TUNED, advance=crawl))
    with pytest.raises(pf.ConvergenceError, match="stagnates"):
        history(pulled(block((2, 2), (1.0, 1.0)), STEEL), [0, 1e-3], 1e-3, max_halvings=0)
    assert len(calls) < pf.Solver().max_iterations / 5


@pytest.mark.parametrize(("blocked", "continues"), [(3, False), (6, True)])
def test_continuation_starts_only_if_steps_stay_blocked(monkeypatch, blocked, continues):
    shares, continuations = iter([1e-3] * blocked), []

    def block_at_first(point, step):
        share = next(shares, 1.0)
        return monolithic.replace(projected_search(point, share * step), primal_length=share)

    def counted(step, tolerance):
        continuations.append(step)
        return easier_energies(step, tolerance)

    blocking = monolithic.replace(monolithic.TUNED, advance=block_at_first)
    monkeypatch.setattr(monolithic, "TUNED", blocking)
    monkeypatch.setattr(monolithic, "easier_energies", counted)
    assert_no_stall(history(pulled(block((2, 2), (1.0, 1.0)), STEEL), [0, 1e-3], 1e-3))
    assert bool(continuations) == continues
