"""How little the answer depends on the mesh and the steps that were typed, as a Markdown table.

python benchmarks/independence.py                    # all six jobs
python benchmarks/independence.py brittle fatigue    # some of them
python benchmarks/independence.py --converge         # `converge`'s bar against a much finer run

The jobs are brittle, cohesive, ductile, thermal, fatigue and 3d. Each is a bare outline with no
setting for accuracy. The answer is the peak force, or the life if there are cycles.
"""

import argparse
import re
import shutil
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import phasefield_ip as pf
from phasefield_ip.cli.case import Case, read_case
from phasefield_ip.results.account import with_error
from phasefield_ip.stepping.convergence.plan import scaled

CASES = Path(__file__).parent / "independence"
JOBS = ("brittle", "cohesive", "ductile", "thermal", "fatigue", "3d")
COARSER, LONGER = 4, 10
JUST_PAST_PEAK = 0.97
MUCH_FINER = {2: 1 / 4, 3: 1 / 2}
"""The factor on the target and on the crack's cells, by dimension. No run of a series has it."""


def answer(case: Case) -> str:
    return "life" if case.loading.cycles else "peak_force"


def solved(case: Case) -> dict:
    return pf.solve(case.problem, case.loading, case.solver, quiet=True).summary


def on_coarser_mesh(name: str) -> Case:
    with tempfile.TemporaryDirectory() as scratch:
        outline = (CASES / f"{name}.geo").read_text(encoding="utf-8")
        size = float(re.search(r"MeshSizeMax = (.*);", outline)[1])
        # Gmsh would otherwise cap the size at a tenth of the outline's diagonal.
        outline += f"Mesh.MeshSizeMax = {COARSER * size};\nMeshSize{{:}} = {COARSER * size};\n"
        Path(scratch, f"{name}.geo").write_text(outline, encoding="utf-8")
        return read_case(Path(shutil.copy(CASES / f"{name}.toml", scratch)))


def nodes(case: Case) -> int:
    return case.problem.mesh.domain.topology.index_map(0).size_global


def independence(name: str) -> list[str]:
    case, coarse = read_case(CASES / f"{name}.toml"), on_coarser_mesh(name)
    long = replace(case, loading=replace(case.loading, step=LONGER * case.loading.step))
    key, others = answer(case), [solved(coarse), solved(long)]
    # By now the forms are compiled.
    started = time.process_time()
    own = solved(case)
    return [
        key.replace("_", " "),
        with_error(own[key], own.get(f"{key}_error")),
        f"{others[0][key] / own[key] - 1:+.1%}",
        f"{others[1][key] / own[key] - 1:+.1%}",
        f"{nodes(case):,} and {nodes(coarse):,}",
        f"{time.process_time() - started:.0f}",
    ]


def coverage(name: str) -> list[str]:
    case, started = read_case(CASES / f"{name}.toml"), time.process_time()
    # Only the peak or the life is compared, so no further rows are needed.
    stop_below = case.loading.stop_below and JUST_PAST_PEAK
    case = replace(case, loading=replace(case.loading, step=None, stop_below=stop_below))
    series = pf.converge(case.problem, case.loading, case.solver, quiet=True)
    seconds, key = time.process_time() - started, answer(case)
    factor = MUCH_FINER[case.problem.mesh.dim]
    fine = solved(replace(case, problem=scaled(case.problem, factor, factor)))[key]
    value, error = getattr(series, key)
    return [
        key.replace("_", " "),
        ", ".join(f"{run[key]:.5g}" for run in series.summary["runs"]),
        with_error(value, error),
        f"{fine:.5g}",
        "yes" if abs(fine - value) <= error else "**no**",
        f"{seconds:.0f}",
    ]


TITLES = {
    independence: [
        "Defaults",
        f"Mesh {COARSER} times coarser",
        f"Steps {LONGER} times longer",
        "Nodes of the two meshes",
    ],
    coverage: ["Runs of the series", "`converge`", "Much finer run", "Covered"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", choices=JOBS, metavar="JOB")
    parser.add_argument("--converge", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pf.Notice)
    measure = coverage if arguments.converge else independence
    titles = ["Job", "Answer", *TITLES[measure], "CPU seconds"]
    print(f"| {' | '.join(titles)} |\n|{' --- |' * len(titles)}", flush=True)
    for name in arguments.jobs or JOBS:
        print(f"| {' | '.join([name, *measure(name)])} |", flush=True)


if __name__ == "__main__":
    main()
