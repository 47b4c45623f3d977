"""What a load step cost, and the log of its iterations."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

from ..body.load_step import LoadStep
from ..fem.objective import Objective
from ..fem.variables import Point
from ..optimize.linear.system import LinearWork
from ..physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from ..runtime.parallel import Floats, largest

type Entry = dict[str, float | str]
type IterateCheck = Callable[[LoadStep, Objective, Floats], None]

_LABELS = {DISPLACEMENT: "displacement", PLASTIC_STRAIN: "plastic", DAMAGE: "damage"}
"""The names in the columns that count iterations. Any other field counts as the displacement."""

_DETAILS = ("barrier", "correction", "primal_step", "dual_step")


@dataclass
class Effort(LinearWork):
    iterations: int = 0
    """Newton iterations on all fields if monolithic; sweeps if staggered."""
    sweeps: int = 0


class Recorder:
    """Counts the iterations of a step, and passes them to `log` if there is one."""

    def __init__(self) -> None:
        self.effort, self.subdomain_work = Effort(), LinearWork()
        self.checks: list[IterateCheck] = []
        """The checks that are called on all ranks with every iterate; they may raise."""
        self.crack_checks: list[IterateCheck] = []
        """The checks for only those iterates whose damage shows how far the crack has come."""
        self.log: Callable[[Entry], None] | None = None
        self.watch: Callable[[int, int, float], None] | None = None
        """A callback for the step's numbers of iterations and sweeps, and the residual. Set it on
        all ranks or on none."""
        self.reset()

    def reset(self) -> None:
        vars(self.effort).update(vars(Effort()))
        vars(self.subdomain_work).update(vars(LinearWork()))
        self._field_iterations = dict.fromkeys(_LABELS, 0)
        self.newton_iterations = 0
        """The Newton iterations of every kind in this step."""
        self._sweep_residual = 0.0

    def columns(self) -> dict[str, float]:
        return asdict(self.effort) | {
            **{f"{_LABELS[name]}_iterations": n for name, n in self._field_iterations.items()},
            "window_factorizations": self.subdomain_work.factorizations,
            "factorization_seconds": self.effort.factorization_seconds
            + self.subdomain_work.factorization_seconds,
        }

    def iteration(
        self,
        step: LoadStep,
        objective: Objective,
        field: str | None,
        x: Floats,
        residuals: Floats,
        details: tuple[float, ...] = (),
        *,
        shows_crack: bool = True,
    ) -> None:
        """Record an iterate of a minimisation over one `field`, or over all fields if None."""
        field = field and (field if field in _LABELS else DISPLACEMENT)
        kind = _LABELS[field] if field else "monolithic"
        if field:
            self._field_iterations[field] += 1
        else:
            self.effort.iterations += 1
        if self.log:
            by_field = objective.unpack(residuals).items()
            largest_residuals = {name: largest(objective.comm, r) for name, r in by_field}
            self._write(kind, step, objective.point_at(x), largest_residuals, details)
        self.newton_iterations += 1
        if self.watch:
            # Each field converges in every sweep, so only the sweep's residual shows progress.
            residual = self._sweep_residual if field else 0.0
            residual = residual or largest(objective.comm, residuals)
            self.watch(self.newton_iterations, self.effort.sweeps, residual)
        crack_checks = self.crack_checks if shows_crack and DAMAGE in objective.names else []
        for check in (*self.checks, *crack_checks):
            check(step, objective, x)

    def sweep(self, step: LoadStep, point: Point, residuals: dict[str, float]) -> None:
        self._write("sweep", step, point, residuals, ())
        self.effort.iterations += 1
        self.effort.sweeps += 1
        self._sweep_residual = max(residuals.values())
        if self.watch:
            self.watch(self.newton_iterations, self.effort.sweeps, self._sweep_residual)

    def _write(
        self,
        kind: str,
        step: LoadStep,
        point: Point,
        residuals: dict[str, float],
        details: tuple[float, ...],
    ) -> None:
        if self.log is None:
            return
        self.log(
            {
                "kind": kind,
                "energy": step.energy(point) * step.body.problem.model.thickness,
                "residual": max(residuals.values()),
                **{f"residual_{label}": residuals.get(n, "") for n, label in _LABELS.items()},
                **dict.fromkeys(_DETAILS, ""),
                **dict(zip(_DETAILS, details, strict=False)),
            }
        )
