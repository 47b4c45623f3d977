"""Running a problem along a load path."""

import os
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from .errors import ConvergenceError
from .fem.problem import Problem
from .loading import Loading
from .parallel import on_root
from .results import frames
from .results.folder import Folder
from .results.history import Row, columns
from .results.progress import ProgressDisplay
from .results.record import case_tables
from .results.result import Result
from .results.settings import OutputSettings
from .results.summary import summarize
from .schemes.settings import Solver
from .stepping import Step, Stepper


def steps(problem: Problem, loading: Loading, solver: Solver = Solver()) -> Iterator[Step]:
    """Yield each load step as it converges, and write nothing."""
    with closing(Stepper(problem, solver)) as stepper:
        for number, load in enumerate(loading.loads, start=1):
            yield stepper.snapshot(stepper.advance(number, load))


def solve(
    problem: Problem,
    loading: Loading,
    solver: Solver = Solver(),
    *,
    output: str | os.PathLike[str] | None = None,
    fields_every: int = 1,
    pictures: bool = True,
    iteration_log: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> Result:
    """Solve every load step, and write the results folder `output` if one is named.

    Raises `InputError` before any solving, and `ConvergenceError` if a step fails; the steps
    before it stay in the folder.
    """
    started = time.perf_counter()
    settings = OutputSettings(
        fields_every=fields_every, pictures=pictures, iteration_log=iteration_log
    )
    with closing(Stepper(problem, solver)) as stepper:
        run = _Run(stepper, loading.loads, settings, started, quiet)
        if output is not None:
            tables = case_tables(problem, loading=loading, solver=solver, output=settings)
            run.open(Path(output), tables, overwrite)
        try:
            run.solve_steps()
        except ConvergenceError as error:
            run.finish("not-converged", message=str(error))
            raise
        except KeyboardInterrupt:
            run.finish("interrupted")
            raise
        return run.finish("completed")


class _Run:
    def __init__(
        self,
        stepper: Stepper,
        loads: list[float],
        settings: OutputSettings,
        started: float,
        quiet: bool,
    ) -> None:
        self._stepper, self._loads, self._settings = stepper, loads, settings
        self._started, self._comm = started, stepper.body.comm
        self._display = ProgressDisplay(len(loads), silent=quiet or self._comm.rank > 0)
        self._folder: Folder | None = None
        self._rows: list[Row] = []

    def open(self, path: Path, tables: dict[str, Any], overwrite: bool) -> None:
        self._folder = Folder(path, self._comm)
        self._folder.claim(overwrite=overwrite)
        self._folder.write_summary(self._summary("running"))
        self._folder.write_job(tables, self._stepper.body.problem.mesh)
        if self._settings.iteration_log:
            write = self._folder.write_iteration
            self._stepper.recorder.log = lambda entry: write({"step": len(self._rows) + 1} | entry)

    def solve_steps(self) -> None:
        every = self._settings.fields_every
        for number, load in enumerate(self._loads, start=1):
            row = self._stepper.advance(number, load)
            self._rows.append(row)
            if self._folder:
                if every and (number % every == 0 or number == len(self._loads)):
                    self._folder.write_frame(number, frames.local_frame(self._stepper.body))
                self._folder.write_row(row)
            self._display.show(row)

    def finish(self, status: str, **details: Any) -> Result:
        self._display.end_line()
        parts = self._comm.gather(frames.local_frame(self._stepper.body))
        summary = self._comm.bcast(self._summary(status, **details))
        path = self._folder.path if self._folder else None
        result = Result(columns(self._rows), summary, path, frames.joined(parts) if parts else None)
        if self._folder:
            self._folder.write_summary(summary)
            if self._settings.pictures and self._rows:
                on_root(self._comm, lambda: _save_pictures(result))
        return result

    def _summary(self, status: str, **details: Any) -> dict[str, Any]:
        return summarize(
            self._rows,
            status,
            seconds=time.perf_counter() - self._started,
            warnings=self._stepper.notices,
            ranks=self._comm.size,
            fields=frames.SERIES if self._settings.fields_every else None,
            **details,
        )


def _save_pictures(result: Result) -> None:
    assert result.folder is not None
    result.plot_force().savefig(result.folder / "force.png")
    result.plot_damage().savefig(result.folder / "damage.png")
