"""How time and memory grow with the mesh.

python benchmarks/scale.py far-field   # the cost of crack growth as the far field gets finer
python benchmarks/scale.py memory      # each rank's peak memory in an adaptive run
python benchmarks/scale.py million     # a 3D step with growing damage, on a million unknowns
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from compare import MPIRUN

STEEL = {"young_modulus": 210e3, "poisson_ratio": 0.3, "toughness": 2.7}


def peak_gigabytes(comm) -> float:
    return comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1024 / 1e9


SQUARE = """
SetFactory("OpenCASCADE");
Rectangle(1) = {{0, 0, 0, 1, 1}}; Physical Surface("steel") = {{1}};
Field[1] = Box; Field[1].XMin = 0.4; Field[1].XMax = 1; Field[1].YMin = 0.47; Field[1].YMax = 0.53;
Field[1].ZMin = -1; Field[1].ZMax = 1; Field[1].VIn = 0.004; Field[1].VOut = {size};
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""


def far_field() -> None:
    """A crack of 50 ℓ runs along the same band of fine cells, in one step."""
    import phasefield_ip as pf

    def solved(size: float, last: float) -> tuple[int, dict]:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "square.geo").write_text(SQUARE.format(size=size))
            mesh = pf.read_mesh(path)
        problem = pf.Problem(
            mesh=mesh,
            materials=[pf.Material(**STEEL, length_scale=0.01)],
            boundaries=[pf.Fix({"y": 0}), pf.Displacement({"y": 1}, y=1.0)],
            cracks=[pf.Crack([(0, 0.5), (0.5, 0.5)])],
            model=pf.Model(damage="AT1", split="none"),
            accuracy=pf.Accuracy(as_given=True),
        )
        *_, step = pf.steps(problem, pf.Loading([0, 0.005, last], [0.005, 1]))
        return len(mesh.domain.geometry.x), step.row

    warnings.simplefilter("ignore", pf.Notice)
    solved(0.1, 0.008)  # This compiles the forms.
    for size in (0.024, 0.012, 0.006):
        nodes, row = solved(size, 0.0065)
        each = row["seconds"] / (row["crack_size"] / 0.01)
        print(f"far field: cells of {size}, {nodes:,} nodes: {each:.3f} s for each ℓ of growth")


def million(cells: float = 62) -> None:
    """A cube with an edge crack, pulled until the damage at the front grows."""
    import phasefield_ip as pf

    # isort: split
    import dolfinx
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    problem = pf.Problem(
        mesh=dolfinx.mesh.create_unit_cube(comm, *[int(cells)] * 3),
        materials=[pf.Material(**STEEL, length_scale=0.04)],
        boundaries=[pf.Fix({"y": 0}), pf.Displacement({"y": 1}, y=1.0)],
        cracks=[pf.Crack([(0, 0.5, 0), (0.4, 0.5, 0), (0.4, 0.5, 1), (0, 0.5, 1)])],
        model=pf.Model(split="none"),
        accuracy=pf.Accuracy(as_given=True),
    )
    (step,) = pf.steps(problem, pf.Loading([0, 0.002], 0.002))
    unknowns = 4 * step.damage.function_space.dofmap.index_map.size_global
    y = step.damage.function_space.tabulate_dof_coordinates()[:, 1]
    grown = comm.allreduce(step.damage.x.array[y > 0.9].max(initial=0), op=MPI.MAX)
    memory = peak_gigabytes(comm)
    if comm.rank == 0:
        print(f"{unknowns:,} unknowns on {comm.size} rank(s) in {memory:.1f} GB")
        print(f"damage far from the crack grew to {grown:.3f}")
        for name in ("seconds", "iterations", "krylov_iterations", "kkt_residual"):
            print(f"{name}: {step.row[name]:.4g}")


def adaptive_step() -> None:
    """A coarse cube is refined along an edge crack, solved for one step, and stored."""
    import phasefield_ip as pf

    # isort: split
    import dolfinx
    from mpi4py import MPI

    comm, at_start = MPI.COMM_WORLD, peak_gigabytes(MPI.COMM_SELF)
    problem = pf.Problem(
        mesh=dolfinx.mesh.create_unit_cube(comm, 8, 8, 8),
        materials=[pf.Material(**STEEL, length_scale=0.03)],
        boundaries=[pf.Fix({"y": 0}), pf.Displacement({"y": 1}, y=1.0)],
        cracks=[pf.Crack([(0, 0.5, 0), (0.4, 0.5, 0), (0.4, 0.5, 1), (0, 0.5, 1)])],
        model=pf.Model(damage="AT1", split="none"),
        accuracy=pf.Accuracy(as_given=True),
        adaptivity=pf.Adaptivity(),
    )
    with tempfile.TemporaryDirectory() as scratch:
        loading, solver = pf.Loading([0, 1e-3], 1e-3), pf.Solver(linear="iterative")
        result = pf.solve(
            problem, loading, solver, output=comm.bcast(scratch), pictures=False, quiet=True
        )
        peaks = comm.allgather(peak_gigabytes(MPI.COMM_SELF))
    if comm.rank == 0:
        each = ", ".join(f"{peak:.2f}" for peak in peaks)
        nodes, force = result.history["nodes"][-1], result.peak_force
        print(f"memory: {nodes:,.0f} nodes, force {force:.6g}: {each} GB, from {at_start:.2f}")


def memory_of_ranks() -> None:
    for ranks in (1, 2, 4, 8):
        subprocess.run([MPIRUN, "-n", str(ranks), sys.executable, __file__, "step"], check=True)


if __name__ == "__main__":
    tasks = {"far-field": far_field, "million": million}
    tasks |= {"memory": memory_of_ranks, "step": adaptive_step}
    if not sys.argv[1:] or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*map(float, sys.argv[2:]))
