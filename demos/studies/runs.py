"""The runs that the studies share. Each is solved once, and resumed if it was stopped."""

import argparse
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyvista
from mpi4py import MPI

import phasefield_ip as pf

STEEL = pf.Material(young_modulus=210e3, poisson_ratio=0.3, toughness=2.7, length_scale=0.01)
ALUMINIUM = pf.Material(
    bulk_modulus=71659.46, shear_modulus=27296.28, w0=79.35, eta_d=2.217, yield_stress=345, eta_p=4
)
PULLED = [pf.Fix("bottom"), pf.Displacement("top", y=1.0)]
SHEARED = [pf.Fix("bottom"), pf.Fix(["left", "right"], ["y"]), pf.Displacement("top", x=1.0, y=0.0)]

_STAGGERED = pf.Solver(scheme="staggered", variant="paper")
_MONOLITHIC = replace(_STAGGERED, scheme="monolithic", max_iterations=1500)
SCHEMES = {
    "Mono IP": _MONOLITHIC,
    "Stag IP": _STAGGERED,
    "Stag HF": replace(_STAGGERED, irreversibility="history-field"),
    "Stag AL": replace(_STAGGERED, irreversibility="augmented-lagrangian", penalty=2.6e6),
    "Mono IP unstabilised": replace(_MONOLITHIC, stabilization=False),
    "tuned": pf.Solver(),
}
SCHEMES |= {
    "Mono IP-IP": SCHEMES["Mono IP"],
    "Stag IP-IP": SCHEMES["Stag IP"],
    "Stag IP-HF": SCHEMES["Stag HF"],
    "Stag IP-HF clipped": replace(SCHEMES["Stag HF"], clip_damage=True),
}


@dataclass(frozen=True)
class Specimen:
    geometry: str
    material: pf.Material
    boundaries: list[pf.Fix | pf.Displacement]
    model: pf.Model
    loading: pf.Loading
    schemes: tuple[str, ...]
    """The monolithic and the staggered interior-point scheme, then the others."""
    length_scale: float
    cell_sizes: tuple[float, float, float]
    """For the mesh study."""
    cell_size: float
    """For the other studies."""


SPECIMENS = {
    "tension": Specimen(
        "notched-tension",
        STEEL,
        PULLED,
        pf.Model(),
        pf.Loading([0, 0.0062], 1e-4),
        ("Mono IP", "Stag IP", "Stag HF", "Stag AL"),
        0.01,
        (0.0071, 0.005, 0.0025),
        0.0025,
    ),
    "shear": Specimen(
        "notched-shear",
        STEEL,
        SHEARED,
        pf.Model(volumetric_integration="reduced"),
        pf.Loading([0, 0.0138], 3e-4),
        ("Mono IP", "Stag IP", "Stag AL"),
        0.01,
        (0.0109, 0.0077, 0.00546),
        0.00546,
    ),
    "ductile": Specimen(
        "asymmetric-notches",
        ALUMINIUM,
        PULLED,
        pf.Model(damage="AT1"),
        pf.Loading([0, 0.9], 0.01, stop_below=0.45),  # coarse meshes break late
        ("Mono IP-IP", "Stag IP-IP", "Stag IP-HF"),
        0.176,
        (0.426, 0.301, 0.213),
        0.213,
    ),
}
CUTS = {
    "tension": ((0.75, 0.42, 0), (0.75, 0.58, 0)),
    "shear": ((0.556, 0.252, 0), (0.684, 0.348, 0)),
    "ductile": ((10.5, 23, 0), (7.5, 27, 0)),
}
"""The ends of a line across each specimen's crack."""


@dataclass(frozen=True)
class Run:
    folder: Path
    label: str
    history: dict[str, np.ndarray]
    status: str

    @property
    def break_step(self) -> int:
        """The step with the largest fall in force."""
        return int(np.argmin(np.diff(self.history["force"], prepend=0))) + 1

    def log(self) -> dict[str, np.ndarray]:
        return pf.read_result(self.folder).iteration_log

    def fields(self, step: int) -> pyvista.DataSet:
        reader = pyvista.get_reader(self.folder / "fields.pvd")
        reader.set_active_time_value(step)
        return reader.read()[0]


class Study:
    """Reads the options that all studies take, solves what is missing, and stores figures."""

    def __init__(self, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("-o", "--output", type=Path, default=Path("output/studies"))
        parser.add_argument("--quick", action="store_true", help="tiny meshes and three steps")
        parser.add_argument("--only", choices=SPECIMENS, help="one specimen")
        parser.add_argument("--tuned", action="store_true", help="the tuned variant of each scheme")
        parser.add_argument("--scale", type=float, default=1, help="multiplies every cell size")
        parser.add_argument(
            "--no-times",
            action="store_true",
            help="show factorisations in place of seconds, for runs made on a busy machine",
        )
        self.options = parser.parse_args()
        self.specimens = [self.options.only] if self.options.only else list(SPECIMENS)

    def cell_size(self, name: str, nominal: float | None = None) -> float:
        specimen = SPECIMENS[name]
        # Adding to the size, where a factor would not, makes the finest meshes tiny too.
        quick = 12 * specimen.length_scale if self.options.quick else 0
        return float((nominal or specimen.cell_size) * self.options.scale + quick)

    def run(self, name: str, scheme: str, size: float | None = None, *, local: bool = False) -> Run:
        specimen, size = SPECIMENS[name], self.cell_size(name, size)
        solver = SCHEMES[scheme]
        if self.options.tuned and solver.stabilization:
            solver = replace(solver, variant="tuned", max_iterations=5000)
            scheme = "tuned" if solver.scheme == "monolithic" else f"{scheme} tuned"
        tags = [name, scheme, f"{size:.4g}", "local" * local, "quick" * self.options.quick]
        folder = self.options.output / "runs" / "-".join(filter(None, tags)).replace(" ", "-")
        if _status(folder) not in ("completed", "not-converged"):
            problem = pf.Problem(
                mesh=pf.specimen(specimen.geometry, cell_size=size),
                materials=[replace(specimen.material, eta_p=0) if local else specimen.material],
                boundaries=specimen.boundaries,
                model=specimen.model,
                accuracy=pf.Accuracy(as_given=True),
            )
            loading = specimen.loading
            if self.options.quick:
                loading = pf.Loading([0, loading.loads[14]], loading.loads[4])
                # A published scheme can stall even here, and would use up all of its iterations.
                solver = replace(solver, max_iterations=30)
            self.say(f"Solving {folder}")
            with suppress(pf.ConvergenceError):
                pf.solve(
                    problem,
                    loading,
                    solver,
                    output=folder,
                    iteration_log=True,
                    pictures=False,
                    resume=True,
                )
        history, status = pf.read_result(folder).history, _status(folder)
        stopped = "" if status == "completed" else f" (fails in step {len(history['step']) + 1})"
        return Run(folder, scheme + stopped, history, status)

    def runs(self, name: str, schemes: tuple[str, ...]) -> list[Run]:
        """These schemes, then the default solver unless it is among them."""
        made = (self.run(name, scheme) for scheme in (*schemes, "tuned"))
        return list({run.folder: run for run in made}.values())

    def say(self, text: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(text, flush=True)

    def table(self, name: str, rows: list[dict[str, object]]) -> None:
        lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
        text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        self.say(text)
        if MPI.COMM_WORLD.rank == 0:
            (self.options.output / f"{name}.md").write_text(text, encoding="utf-8")

    def save(self, name: str, figure: plt.Figure) -> None:
        if MPI.COMM_WORLD.rank == 0:
            figure.savefig(self.options.output / f"{name}.png", dpi=90)
        self.say(f"Drew {self.options.output / name}.png")


def panels(rows: int, columns: int) -> tuple[plt.Figure, np.ndarray]:
    plt.switch_backend("agg")
    styles = plt.cycler(linestyle=["-", "--", "-.", ":", "-"])
    plt.rc("axes", prop_cycle=plt.cycler(color=plt.color_sequences["tab10"][:5]) + styles)
    size = (4 * columns, 3.3 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained")
    for each in figure.axes:
        each.locator_params(axis="x", nbins=5)
    return figure, axes


def _status(folder: Path) -> str:
    started = (folder / "summary.json").exists()
    status = pf.read_result(folder).summary["status"] if started else "missing"
    return str(MPI.COMM_WORLD.bcast(status))
