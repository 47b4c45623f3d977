"""Whole-process times beside PhaseFieldX and EasyFEA, each in an environment of its own.

The first use installs them in `output/peers`.
"""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
from compare import AS_GIVEN, WARM_UP, outcome, product, timed

HERE = Path(__file__).resolve().parent
TENSION = HERE / "peer.toml"
PACKAGES = {
    "PhaseFieldX": ["--no-deps", "phasefieldx==0.4.1", "pandas"],
    "EasyFEA": ["easyfea==7.1.0", "pypardiso"],
}
LENGTH_SCALE, TOLERANCE = 0.015, 0.02
TO_THE_PEAK = "--set=loading={path = [0, 0.005, 0.006], step = [1e-3, 1e-4]}"
CELLS_PER_LENGTH = (1, 1.5, 2, 3, 4, 6)


def python_of(peer: str) -> list[object]:
    folder = HERE.parent / "output" / "peers" / peer
    python, done = folder / "bin" / "python", folder / "installed"
    if not done.exists():
        venv.create(folder, clear=True, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES[peer]], check=True)
        done.touch()
    if peer == "PhaseFieldX":
        # Its packages join our build of DOLFINx, so that only the programs differ.
        packages = sysconfig.get_path("purelib", vars={"base": folder})
        return ["env", f"PYTHONPATH={packages}", sys.executable]
    return [python]


def command_of(peer: str, ours: Path, folder: Path) -> list[object]:
    """The peer's run of the job in one of our results folders, which has the mesh as a file."""
    return [*python_of(peer), HERE / f"peer_{peer.lower()}.py", ours / "case.toml", folder]


def on_one_mesh(case: Path, folder: Path, cap: float | None) -> None:
    ours, theirs = folder / "ours", folder / "theirs"
    timed(product(case, ours, AS_GIVEN, *WARM_UP))
    fast = timed(product(case, ours, AS_GIVEN))
    print(f"{case.stem}: default {fast:.1f} s ({outcome(ours)})")
    has_fatigue = "fatigue_threshold" in case.read_text()
    for peer in ["PhaseFieldX"] if has_fatigue else PACKAGES:
        timed([*command_of(peer, ours, theirs), 1])
        if slow := timed(command_of(peer, ours, theirs), cap and cap * fast):
            verdict = f"{slow:.1f} s: {slow / fast:.1f} times as long ({outcome(theirs)})"
        else:
            verdict = f"stopped at {cap:g} times as long"
        print(f"{case.stem}: {peer} {verdict}")


def peak_of(folder: Path) -> float:
    """NaN if the force has not fallen, so that the peak is not known."""
    force = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)["force"]
    return force.max() if force[-1] < force.max() else np.nan


def to_the_peak(folder: Path) -> None:
    """Each program gets the coarsest mesh of a series that gives it the peak of the textbook's
    equations within 2%, and long steps until near that peak."""
    ours, theirs = folder / "ours", folder / "theirs"

    def our_run(cells: float, *options: str) -> list[object]:
        size = f"--set=mesh.cell_size={LENGTH_SCALE / cells}"
        return product(TENSION, ours, TO_THE_PEAK, size, *options)

    timed(our_run(2 * CELLS_PER_LENGTH[-1], "--set=loading.stop_below=0.9"))
    exact, found = peak_of(ours), {}
    print(f"to the peak: cells of ℓ/{2 * CELLS_PER_LENGTH[-1]} give {exact:.1f}")
    for cells in CELLS_PER_LENGTH:
        wanting = [name for name in ("default", *PACKAGES) if name not in found]
        # Our run comes first in any case, since it stores the mesh.
        own_seconds = wanting and timed(our_run(cells))
        for name in wanting:
            out = ours if name == "default" else theirs
            seconds = own_seconds if out is ours else timed(command_of(name, ours, theirs))
            if abs(error := peak_of(out) / exact - 1) <= TOLERANCE:
                found[name] = seconds
                print(f"to the peak: {name}, {error:+.1%} on cells of ℓ/{cells}, {seconds:.1f} s")
    for name in PACKAGES:
        ratio = f"{found[name] / found['default']:.1f} times as long" if name in found else "missed"
        print(f"to the peak: {name} {ratio}")
