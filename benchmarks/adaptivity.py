"""Adaptive runs beside the uniformly fine mesh, as whole processes, one after the other.

python benchmarks/adaptivity.py                  # everything
python benchmarks/adaptivity.py tension hole     # some of: tension shear hole ductile growth twist

The uniform mesh is the case's own coarse mesh, refined everywhere to the size along the crack.
"""

import argparse
import resource
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
import tomli_w
from compare import EXAMPLES, WARM_UP, product, timed
from scipy.spatial import KDTree

import phasefield_ip as pf
from phasefield_ip.cli.case import read_case
from phasefield_ip.fem.nodes import Nodes
from phasefield_ip.mesh.writer import collect, write_msh
from phasefield_ip.results.frames import read_frame, read_series
from phasefield_ip.stepping.adaptivity.first_mesh import root_of
from phasefield_ip.stepping.adaptivity.request import Request, refine
from phasefield_ip.stepping.adaptivity.sizes import least_size

CASES = Path(__file__).parent / "adaptive"
TWIST = Path(__file__).parent.parent / "demos" / "twisting_crack.toml"
LAST_FIELDS_ONLY = ("--set=output.fields_every=100000", "--set=output.pictures=false")


def run(case: Path, folder: Path, *options: str) -> tuple[float, dict[str, np.ndarray]]:
    """The seconds and the history. The forms are compiled beforehand."""
    timed([*product(case, folder, *LAST_FIELDS_ONLY, *options), *WARM_UP])
    seconds = timed(product(case, folder, *LAST_FIELDS_ONLY, *options))
    return seconds, pf.read_result(folder).history


def uniform_case(case: Path, folder: Path) -> tuple[Path, int]:
    """The case on its uniformly fine mesh, and that mesh's nodes."""
    problem = read_case(case).problem
    nodes = Nodes(root_of(problem.mesh)[0])
    sizes = np.full(len(nodes.of_cells), least_size(nodes, problem))
    mesh = collect(refine(nodes, Request(sizes, sizes))[0])
    folder.mkdir(parents=True, exist_ok=True)
    write_msh(folder / "uniform.msh", mesh)
    tables = tomllib.loads(case.read_text(encoding="utf-8")) | {"mesh": {"file": "uniform.msh"}}
    del tables["adaptivity"]
    (folder / "uniform.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    return folder / "uniform.toml", len(mesh.points)


def crack_nodes(folder: Path, level: float = 0.9) -> np.ndarray:
    frame = read_frame(folder, max(read_series(folder)))
    return frame.points[frame.arrays["damage"] > level]


def describe(seconds: float, history: dict[str, np.ndarray], nodes: int) -> str:
    force = history["force"]
    drop = np.diff(force, prepend=0).argmin() + 1
    return f"{nodes:,} nodes, {seconds:.1f} s, peak {force.max():.1f}, drop in step {drop}"


def against_uniform(name: str, folder: Path) -> None:
    case = CASES / f"{name}.toml"
    seconds, adaptive = run(case, folder / "adaptive")
    print(f"{name}: adaptive {describe(seconds, adaptive, adaptive['nodes'][-1])}", flush=True)
    if name == "tension":
        by_hand, _ = run(EXAMPLES / "tension.toml", folder / "by-hand")
        print(f"{name}: the built-in case, refined by hand, {by_hand:.1f} s", flush=True)
    fine_case, nodes = uniform_case(case, folder)
    slow, uniform = run(fine_case, folder / "uniform")
    print(f"{name}: uniform {describe(slow, uniform, nodes)}")
    print(
        f"{name}: peak {adaptive['force'].max() / uniform['force'].max() - 1:+.2%}, "
        f"{adaptive['nodes'][-1] / nodes:.1%} of the nodes, {slow / seconds:.1f} times as fast",
        flush=True,
    )
    if uniform["force"][-1] < 0.1 * uniform["force"].max():
        cracks = [crack_nodes(folder / kind, 0.8) for kind in ("adaptive", "uniform")]
        apart = max(KDTree(one).query(other)[0].max() for one, other in (cracks, cracks[::-1]))
        print(f"{name}: the finished cracks are at most {apart:.2g} apart", flush=True)


def growth(folder: Path) -> None:
    """The tension case with shorter length scales, and the default cell size of ℓ/3."""
    for share in (1, 4, 16):
        scale = 0.01 / share
        options = [f"--set=material.0.length_scale={scale}", "--set=adaptivity={}"]
        options += ["--set=loading.step=5e-4", "--set=loading.stop_below=0.1"]
        seconds, history = run(CASES / "tension.toml", folder / str(share), *options)
        nodes, refining = history["nodes"][-1], history["refinement_seconds"].sum()
        print(
            f"growth: ℓ = {scale:g}: {nodes:,} nodes, {nodes * scale / 0.5:.0f} an ℓ of crack, "
            f"{seconds:.1f} s, of which {history['refinements'].sum()} refinements take "
            f"{refining / seconds:.0%}",
            flush=True,
        )


def twist(folder: Path) -> None:
    seconds, history = run(TWIST, folder)
    gigabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"twist: {describe(seconds, history, history['nodes'][-1])}, at most {gigabytes:.1f} GB")
    crack = crack_nodes(folder, 0.85)
    for height in (0.1, 0.7, 1.5, 2.5):
        x, _, z = crack[abs(crack[:, 1] - 2.5 - height) < 0.2].T
        angle = np.degrees(np.arctan(abs(np.polyfit(z, x, 1)[0])))
        print(f"twist: {angle:.0f}° to the cross-section at {height} above the notch", flush=True)


if __name__ == "__main__":
    names = [*(path.stem for path in sorted(CASES.glob("*.toml"))), "growth", "twist"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("-o", "--output", type=Path, help="keep the results folders here")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        sys.exit(f"there is no benchmark {unknown.pop()!r}; choose from {', '.join(names)}")
    warnings.simplefilter("ignore", pf.Notice)
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.names or names:
            folder = (options.output or Path(scratch)).resolve() / name
            if name in ("growth", "twist"):
                {"growth": growth, "twist": twist}[name](folder)
            else:
                against_uniform(name, folder)
