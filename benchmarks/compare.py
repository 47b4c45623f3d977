"""Whole-process times of the default solver beside a slower one, one after the other on one core.

python benchmarks/compare.py                     # the built-in cases against active-set
python benchmarks/compare.py A.toml B.toml       # these cases against active-set
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

os.environ.setdefault("OMP_NUM_THREADS", "1")

EXAMPLES = Path(__file__).parent.parent / "phasefield_ip" / "examples"
PAPER_CASES = [EXAMPLES / f"{name}.toml" for name in ("tension", "shear", "ductile")]
MPIRUN = shutil.which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun"
AS_GIVEN = "--set=accuracy.as_given=true"
BASELINE = ["--set=solver.scheme=staggered", "--set=solver.irreversibility=active-set"]
WARM_UP = ["--set=loading={path = [0, 1e-5], step = 1e-5}"]


class Cost(NamedTuple):
    seconds: float | None
    gigabytes: float


def measured(command: list[object], limit: float | None = None, cwd: Path | None = None) -> Cost:
    """The seconds are None if the command was stopped at the limit."""
    with tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), cwd=cwd, stdout=subprocess.DEVNULL, stderr=errors
        )
        timer = threading.Timer(limit or threading.TIMEOUT_MAX, process.kill)
        timer.daemon = True
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        timer.cancel()
        stopped = limit is not None and seconds >= limit
        if status and not stopped:
            errors.seek(0)
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()[-2000:]}")
    return Cost(None if stopped else seconds, usage.ru_maxrss * 1024 / 1e9)


def timed(command: list[object], limit: float | None = None) -> float | None:
    return measured(command, limit).seconds


def product(case: Path, folder: Path, *options: str) -> list[object]:
    run = [sys.executable, "-m", "phasefield_ip_command", "run", case, "-o", folder]
    return [
        *run,
        "--overwrite",
        "--set=output.fields_every=0",
        "--set=output.pictures=false",
        *options,
    ]


def outcome(folder: Path) -> str:
    rows = np.genfromtxt(folder / "history.csv", delimiter=",", names=True, ndmin=1)
    force, drop = rows["force"], np.diff(rows["force"], prepend=0).argmin() + 1
    return f"{len(force)} steps, peak {force.max():.1f}, largest drop in step {drop}"


def compare(case: Path, folder: Path, cap: float | None) -> None:
    # Both must solve the same equations, and the slower solver takes them as given.
    ours = product(case, folder / "ours", AS_GIVEN)
    theirs = product(case, folder / "theirs", AS_GIVEN, *BASELINE)
    # Compiling the forms is no part of the times.
    timed([*ours, *WARM_UP])
    fast = timed(ours)
    timed([*theirs, *WARM_UP])
    assert fast is not None
    print(f"{case.stem}: default {fast:.1f} s ({outcome(folder / 'ours')})", flush=True)
    slow = timed(theirs, cap and cap * fast)
    if slow is None:
        verdict = f"stopped after {cap * fast:.0f} s: more than {cap:g} times as long"
    else:
        verdict = f"{slow:.1f} s: {slow / fast:.1f} times as long"
    print(f"{case.stem}: active-set {verdict} ({outcome(folder / 'theirs')})", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", type=Path, default=PAPER_CASES)
    parser.add_argument("--cap", type=float, help="stop the slower run at this ratio")
    parser.add_argument("-o", "--output", type=Path, help="keep the results folders here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for case in options.cases:
            folder = (options.output or Path(scratch)).resolve() / case.stem
            compare(case.resolve(), folder, options.cap)
