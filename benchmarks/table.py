"""The times in docs/verification.md, from whole processes, one after the other.

python benchmarks/table.py                          # all parts; run nothing else meanwhile
python benchmarks/table.py linear --case A.toml     # one part, on other cases
python benchmarks/table.py commit --against REVISION
"""

import argparse
import compileall
import io
import math
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import adaptivity
import peers
import scale
import tomli_w
from compare import EXAMPLES, MPIRUN, WARM_UP, compare, measured, outcome, product, timed

import phasefield_ip as pf

HERE = Path(__file__).resolve().parent
BEAM = HERE / "beam.toml"
RELEASE = "ce07e14"
AGAINST_RELEASE = [
    *(EXAMPLES / f"{name}.toml" for name in ("plate", "tension", "ductile")),
    *(HERE / f"{name}.toml" for name in ("panel", "challenge")),
]


def compile_package(source: Path) -> None:
    """Write the bytecode, as installing does. Python may be told not to do so itself."""
    compileall.compile_dir(source / "phasefield_ip", quiet=1)


def active_set(options: argparse.Namespace, folder: Path) -> None:
    for case in options.case or [HERE / "peer.toml"]:
        compare(case.resolve(), folder, options.cap)


def peer(options: argparse.Namespace, folder: Path) -> None:
    for case in options.case or [peers.TENSION, HERE / "peer-fatigue.toml"]:
        peers.on_one_mesh(case.resolve(), folder, options.cap)
    if not options.case:
        peers.to_the_peak(folder)


def without_accuracy(case: Path, folder: Path) -> Path:
    """A copy of the case in `folder`, for a revision that solves every case as given."""
    tables = tomllib.loads(case.read_text(encoding="utf-8"))
    tables.pop("accuracy", None)
    for table in (tables["mesh"], *tables["material"]):
        for key in ("file", "tags", "hardening"):
            if isinstance(given := table.get(key), str):
                table[key] = str(case.parent / given)
            elif key == "tags" and given:
                table[key] = [str(case.parent / each) for each in given]
    (copy := folder / case.name).write_text(tomli_w.dumps(tables), encoding="utf-8")
    return copy


def commit(options: argparse.Namespace, folder: Path) -> None:
    command = ["git", "archive", options.against]
    archive = subprocess.run(command, cwd=HERE.parent, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(earlier := folder / "source", filter="data")
    sources = {"now": HERE.parent, options.against: earlier}
    compile_package(earlier)
    for case in options.case or AGAINST_RELEASE:
        cases = dict.fromkeys(sources, case.resolve())
        if cases["now"].parent == EXAMPLES.resolve():
            # Each has its own defaults.
            cases[options.against] = earlier / "phasefield_ip" / "examples" / case.name
        elif not (earlier / "phasefield_ip" / "problem" / "accuracy.py").exists():
            cases[options.against] = without_accuracy(case.resolve(), folder)
        commands = {name: product(cases[name], folder / "out") for name in sources}
        costs = {name: [] for name in sources}
        # Python takes the package from the folder that it is started in.
        for name, source in sources.items():
            measured([*commands[name], *WARM_UP], cwd=source)
        for name, source in [*sources.items()] * options.repeat:
            limit = name != "now" and options.cap and options.cap * costs["now"][-1].seconds
            costs[name].append(cost := measured(commands[name], limit or None, source))
            took = f"{cost.seconds:.1f} s" if cost.seconds else f"stopped after {limit:.0f} s"
            print(
                f"{case.stem}: {name}, {took}, {cost.gigabytes:.2f} GB ({outcome(folder / 'out')})"
            )
        now, then = (min(runs, key=lambda run: run.seconds or math.inf) for runs in costs.values())
        ratio = f"{then.seconds / now.seconds:.2f}" if then.seconds else f"over {options.cap:g}"
        memory = now.gigabytes / then.gigabytes
        print(f"{case.stem}: {ratio} times as fast, in {memory:.2f} of the memory")


def best_times(commands: list[list[object]], repeat: int) -> list[float]:
    """The commands take turns, so that a drift in the machine's speed reaches them all."""
    timed([*commands[0], *WARM_UP])
    runs = [[timed(command) for command in commands] for _ in range(repeat)]
    if repeat > 1:
        print(
            "each turn:", "; ".join(" and ".join(f"{t:.1f}" for t in turn) + " s" for turn in runs)
        )
    return [min(times) for times in zip(*runs, strict=True)]


def ranks(options: argparse.Namespace, folder: Path) -> None:
    """Each turn also runs the case twice side by side. Those two never wait for each other, so they
    show the most that two ranks could gain on this machine."""
    for case in options.case or [BEAM]:
        pair = [product(case.resolve(), folder / name) for name in ("first", "second")]
        timed([*pair[0], *WARM_UP])
        turns = []
        for _ in range(options.repeat):
            one, two = timed(pair[0]), timed([MPIRUN, "-n", 2, *pair[0]])
            with ThreadPoolExecutor() as pool:
                both = max(pool.map(timed, pair))
            turns.append((one, two, both))
            print(f"{case.stem}: {one:.1f} s, on two ranks {two:.1f} s, side by side {both:.1f} s")
        one, two, both = map(min, zip(*turns, strict=True))
        print(
            f"{case.stem}: two ranks are {one / two:.2f} times as fast, "
            f"where two cores do {2 * one / both:.2f} times the work of one"
        )


def linear(options: argparse.Namespace, folder: Path) -> None:
    for case in options.case or [BEAM, HERE / "small-block.toml"]:
        ways = ("direct", "iterative", "auto")
        commands = [product(case.resolve(), folder, f"--set=solver.linear={way}") for way in ways]
        direct, *others = best_times(commands, options.repeat)
        for way, seconds in zip(ways[1:], others, strict=True):
            print(
                f"{case.stem}: direct {direct:.1f} s, and {way} {seconds:.1f} s: "
                f"{direct / seconds:.2f} times as fast"
            )


def cycle_jump(options: argparse.Namespace, folder: Path) -> None:
    command = product(HERE / "fatigue.toml", folder)
    timed([*command, "--set=loading.cycles=20"])
    fast = timed(command)
    print(f"fatigue: skipping, {fast:.1f} s, a life of {pf.read_result(folder).summary['life']:,}")
    slow = timed([*command, "--set=loading.cycle_jump=false"], options.cap and options.cap * fast)
    ratio = f"{slow / fast:.0f}" if slow else f"over {options.cap:g}"
    cycle = pf.read_result(folder).history["cycle"][-1]
    print(f"fatigue: every cycle, {ratio} times as long, up to cycle {cycle:,}")


PARTS = {
    "active-set": active_set,
    "peer": peer,
    "commit": commit,
    "adaptive": lambda _, folder: adaptivity.against_uniform("tension", folder),
    "far-field": lambda *_: scale.far_field(),
    "ranks": ranks,
    "memory": lambda *_: scale.memory_of_ranks(),
    "linear": linear,
    "cycle-jump": cycle_jump,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--case", action="append", type=Path, help="in place of a part's own")
    parser.add_argument(
        "--against", metavar="REVISION", default=RELEASE, help="commit: the one to compare with"
    )
    parser.add_argument("--repeat", type=int, default=1, help="commit, ranks, linear: N turns")
    parser.add_argument("--cap", type=float, help="stop the slower run at this ratio")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    sys.stdout.reconfigure(line_buffering=True)
    warnings.simplefilter("ignore", pf.Notice)
    compile_package(HERE.parent)
    for part in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](arguments, Path(scratch))
