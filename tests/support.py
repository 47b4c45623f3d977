"""Small meshes, and ways to start the product as a user does."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import phasefield_ip as pf
from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.mesh.data import Group, MeshData
from phasefield_ip.mesh.mesh import distribute
from phasefield_ip.results.history import columns, read_rows

ROOT = Path(__file__).parent.parent
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
ONE_AND_TWO_RANKS = [1, pytest.param(2, marks=pytest.mark.mpi)]
AS_GIVEN = pf.Accuracy(as_given=True)
STEEL = {"young_modulus": 210e3, "poisson_ratio": 0.3, "toughness": 2.7, "length_scale": 0.5}
DUCTILE = STEEL | {"toughness": 20.0, "yield_stress": 300.0, "plastic_length_scale": 0.3}
BREAKING = {
    "AT1": (STEEL, "AT1", 0.006),
    "AT2": (STEEL, "AT2", 0.006),
    "ductile": (DUCTILE, "AT1", 0.05),
}
ACTIVE_SET = {"scheme": "staggered", "irreversibility": "active-set"}
SCHEMES = [
    {},
    {"variant": "paper", "tolerance": 1e-8},
    {"scheme": "staggered"},
    ACTIVE_SET,
    {"scheme": "staggered", "irreversibility": "history-field"},
    {"scheme": "staggered", "irreversibility": "augmented-lagrangian"},
]

CASE = """\
[mesh]
file = "block.msh"

[model]
damage = "AT2"

[[material]]
young_modulus = 210000.0
poisson_ratio = 0.3
toughness = 2.7
length_scale = 0.5

[[boundary]]
on = "bottom"
fix = ["x", "y"]

[[boundary]]
on = "top"
displacement = { y = 1.0 }

[accuracy]
as_given = true

[loading]
path = [0.0, 0.012]
step = 0.002
"""

_SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
_CORNERS = {
    1: [(0,), (1,)],
    2: [(0, 0), (1, 0), (1, 1), (0, 1)],
    3: [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]],
}


def _cells(ids, simplex):
    """The cells of a grid of node numbers; simplices follow each cell's main diagonal."""
    dim = ids.ndim
    shapes = [_CORNERS[dim]]
    if simplex:
        steps = (np.eye(dim, dtype=int)[list(order)] for order in permutations(range(dim)))
        shapes = [[(0,) * dim, *np.cumsum(step, axis=0)] for step in steps]

    def corner(offset):
        return ids[tuple(slice(o, o + n - 1) for o, n in zip(offset, ids.shape, strict=True))]

    return np.vstack([np.column_stack([corner(o).ravel() for o in shape]) for shape in shapes])


def block_data(counts, size, *, simplex=False, jitter=0.0):
    """A rectangle or box with its sides named, and the cell groups `lower` and `upper`."""
    dim = len(counts)
    axes = [np.linspace(0, length, n + 1) for n, length in zip(counts, size, strict=True)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    inner = grid[(slice(1, -1),) * dim]
    inner += jitter * np.random.default_rng(0).uniform(-1, 1, inner.shape) * size / counts
    points = grid.reshape(-1, dim)
    ids = np.arange(len(points)).reshape(grid.shape[:-1])
    cells = _cells(ids, simplex)
    groups = [
        Group(name, 2 * axis + end + 1, dim - 1, _cells(ids.take(-end, axis), simplex))
        for axis in range(dim)
        for end, name in enumerate(_SIDES[axis])
    ]
    lower = points[cells, 1].mean(axis=1) < size[1] / 2
    groups += [Group("lower", 7, dim, np.flatnonzero(lower))]
    groups += [Group("upper", 8, dim, np.flatnonzero(~lower))]
    kinds = {2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}
    return MeshData(points, kinds[dim][simplex], cells, tuple(groups))


def block(counts, size, comm=MPI.COMM_WORLD, **options):
    return distribute(comm, lambda: block_data(counts, size, **options))


def pulled(mesh, material=STEEL, **model):
    """Clamped below and pulled above, so that the fields are not uniform."""
    return pf.Problem(
        mesh=mesh,
        materials=[pf.Material(**material)],
        boundaries=[pf.Fix("bottom"), pf.Displacement("top", y=1.0)],
        model=pf.Model(**model),
        accuracy=AS_GIVEN,
    )


def breaking_block(name, **model):
    """A pulled block of one of the models in `BREAKING`, and about the load that breaks it."""
    material, damage, failure = BREAKING[name]
    return pulled(block((4, 8), (1.0, 2.0), jitter=0.2), material, damage=damage, **model), failure


def cracked_box():
    problem = pulled(block((6, 8, 3), (1.5, 2.0, 0.75), simplex=True))
    return replace(
        problem, cracks=[pf.Crack([(0, 1.1, 0), (0.5, 1.1, 0), (0.5, 1.1, 1), (0, 1.1, 1)])]
    )


def bar(mesh, *materials, **model):
    """In uniaxial stress along y."""
    rollers = [pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"])]
    rollers += [pf.Fix("back", ["z"])] * (mesh.dim - 2)
    return pf.Problem(
        mesh=mesh,
        materials=[pf.Material(**material) for material in materials],
        boundaries=[*rollers, pf.Displacement("top", y=1.0)],
        model=pf.Model(**model),
        accuracy=AS_GIVEN,
    )


def body_of(problem):
    """With whole Hessians, so that a test can read them as dense matrices."""
    return Body(Formulation(problem), full_matrices=True)


def unloaded(body):
    """The load step that stays at the initial state, and its objective in all fields."""
    step = LoadStep(body, body.initial_state())
    return step, step.objective(step.start.fields)


def state_with(body, **fields):
    state = body.initial_state()
    return replace(state, fields=state.fields | fields)


def history(problem, path, step, **solver):
    return pf.solve(problem, pf.Loading(path, step), pf.Solver(**solver), quiet=True).history


def stored_history(folder):
    return columns(read_rows(folder / "history.csv"))


def long(*cases):
    """Parameters whose tests are left to `make validate`."""
    rows = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*row, marks=pytest.mark.long) for row in rows]


def python_command(*arguments, ranks=1):
    launcher = shutil.which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun"
    prefix = [launcher, "-n", str(ranks)] if ranks > 1 else []
    return [*prefix, sys.executable, *map(str, arguments)]


def environment(**extra):
    """This process's environment, without what its own MPI start-up added."""
    own = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_", "PMI_"))}
    open_mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    return own | open_mpi | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'tests'}"} | extra


def python(*arguments, ranks=1, cwd=None, status=0, **extra):
    command = python_command(*arguments, ranks=ranks)
    if ranks > CORES:
        # MPICH then sleeps while it waits, and leaves the core to the rank that it waits for.
        extra = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} | extra
    done = subprocess.run(
        command, cwd=cwd, env=environment(**extra), capture_output=True, text=True, timeout=600
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def command(*arguments, **options):
    return python("-m", "phasefield_ip_command", *arguments, **options)


def on_ranks(ranks, function, *arguments):
    """Call a function of a test module under mpirun; a failure on any rank fails the test."""
    folder = str(Path(function.__code__.co_filename).parent)
    code = (
        f"import sys; sys.path.insert(0, {folder!r}); "
        f"import phasefield_ip, {function.__module__} as m; m.{function.__name__}(*{arguments!r})"
    )
    return python("-m", "mpi4py", "-c", code, ranks=ranks)


def solve_step(scheme, step):
    return scheme.solve_from(step, scheme.first_guess(step))
