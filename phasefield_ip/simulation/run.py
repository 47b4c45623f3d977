"""One run: its steps, its progress display and its results folder."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..errors import ConvergenceError, InputError, OutputError, RenderingError
from ..fem.body import Body
from ..fem.state import initial_state
from ..plots.result import Result
from ..problem.output import Curve, OutputSettings, as_curve
from ..results import frames
from ..results.curve_choice import DEFAULT_CURVE, check_columns
from ..results.folder import PICTURES, Folder
from ..results.history import Row, columns
from ..results.recovery import Recovered
from ..results.sketch import sketch_of, write_sketch
from ..results.summary import summarize
from ..runtime.interruption import Interrupted, never_alone
from ..schemes.effort import Recorder
from .discretization import ADAPTIVE_COLUMNS
from .load_control import LoadControl
from .measures import measure_state
from .progress import ProgressDisplay
from .stepper import Stepper

_SUMMARY_INTERVAL = 2.0
"""Seconds between updates of the summary. Each is forced to disk, which would slow quick steps."""

_SAME_MEASURE = 0.01
"""On resuming, a force or displacement that differs from the stored one by more than this
fraction of its peak was defined differently. Solver tolerances explain far less."""


def checked_curve(body: Body, settings: OutputSettings, control: LoadControl) -> Curve:
    """The curve's columns. Raises `InputError` if this body's history will not have them, or
    if one of its gauges cannot be read."""
    default = DEFAULT_CURVE
    if control.loading.cycle_jump or (body.heat and body.load_cell.reads_nothing):
        default = ("cycle" if control.loading.cycle_jump else "load", "crack_size")
    if settings.curve is None and not body.problem.gauges:
        return default
    curve, effort = as_curve(settings.curve or default), Recorder().columns()
    measured = measure_state(body, initial_state(body))
    adaptive = ADAPTIVE_COLUMNS if body.problem.adaptivity else ()
    added = ["seconds", "substeps", *adaptive, *control.columns]
    check_columns(curve, ["step", "load", *measured, *effort, *added])
    return curve


class Run:
    def __init__(
        self, stepper: Stepper, control: LoadControl, settings: OutputSettings, started: float
    ) -> None:
        self._stepper, self._settings, self._comm = stepper, settings, stepper.body.comm
        self._control, self._notices = control, stepper.notices
        self._started = self._summarized = started
        self._folder: Folder | None = None
        self._rows: list[Row] = []
        self._curve = checked_curve(stepper.body, settings, control)
        highest = max(reversed(control.levels), key=lambda level: abs(level.load))
        self._sketch = sketch_of(stepper.body, highest)
        self._last = stepper.body, stepper.state
        """The body and the state of the last row. The stepper may have gone beyond it."""

    def attach(self, folder: Folder, *, overwrite: bool, resume: bool) -> None:
        stepper, found = self._stepper, Recovered()
        if folder.claim(reuse=overwrite or resume) and resume:
            found = self._recover(folder)
            if found.body and found.state:
                stepper.discretization.move_to(found.body, found.state)
            self._last = stepper.body, stepper.state
            self._rows = list(found.rows)
            self._notices.kept[:] = dict.fromkeys([*found.notices, *self._notices.kept])
            self._started -= sum(row["seconds"] for row in self._rows)
        elif resume:
            self._notices.announce(
                f"{folder.path} has nothing to resume; starting from the first step"
            )
        for notice in folder.begin(found, self._summary("running")):
            self._notices.announce(notice)
        self._folder = folder
        folder.on_root(lambda: write_sketch(folder.path, self._sketch))
        if found.from_earlier_release:
            self._check_same_measure()
        if len(self._rows) % (self._settings.fields_every or 1) == 0:
            self._store_last_fields()
        if self._settings.iteration_log:
            stepper.recorder.log = lambda entry: folder.write_iteration(
                {"step": len(self._rows) + 1} | entry
            )

    def _recover(self, folder: Folder) -> Recovered:
        stepper, control = self._stepper, self._control
        body_on, announce = stepper.discretization.body_on, self._notices.announce
        try:
            found = folder.resume(stepper.body, body_on, control.check_continues, announce)
            if found.state:
                control.check_amplitudes(found.rows, found.state.level)
        except InputError as error:
            raise InputError(f"{folder.path} cannot be resumed: {error}") from None
        return found

    def _check_same_measure(self) -> None:
        now, last = measure_state(*self._last), self._rows[-1]
        for name in DEFAULT_CURVE:
            if abs(now[name] - last[name]) > _SAME_MEASURE * max(abs(r[name]) for r in self._rows):
                self._notices.announce(
                    f"up to step {last['step']}, {name} was measured by an earlier release's rule: "
                    f"{last[name]:.5g} there is now {now[name]:.5g}. Plot a reaction column, or "
                    "run the job again"
                )

    def solve(self, *, quiet: bool) -> Result:
        try:
            # Finishing a run is collective, so an error on only some ranks must abort first.
            with never_alone(self._comm):
                self._solve_steps(quiet)
        except ConvergenceError as error:
            self._finish("not-converged", message=str(error))
            raise
        except Interrupted:
            raise Interrupted(self._stop("interrupted by a signal")) from None
        except (Exception, KeyboardInterrupt) as error:
            with suppress(OutputError):
                self._stop(str(error) if isinstance(error, OutputError) else repr(error))
            raise
        return self._finish("completed", **self._control.ending(self._rows))

    def _solve_steps(self, quiet: bool) -> None:
        display = ProgressDisplay(self._control.steps, silent=quiet or self._comm.rank > 0)
        self._stepper.recorder.watch = lambda *progress: display.show_iteration(
            len(self._rows) + 1, *progress
        )
        try:
            while (row := self._control.advance(self._stepper, self._rows)) is not None:
                self._store_step(row)
                display.show(self._rows[-1])
                self._stepper.poll()
        finally:
            self._stepper.recorder.watch = None
            display.end_line()

    def _store_step(self, row: Row) -> None:
        solved = self._stepper.body, self._stepper.state
        if self._folder:
            rows, notices = [*self._rows, row], self._notices.kept
            with_fields = self._control.stores_fields(rows, self._settings.fields_every)
            self._folder.write_step(*solved, rows, notices, with_fields=with_fields)
        self._rows.append(row)
        self._last = solved
        if self._folder and self._comm.bcast(
            time.perf_counter() - self._summarized > _SUMMARY_INTERVAL
        ):
            self._summarized = time.perf_counter()
            self._folder.write_summary(self._summary("running"))

    def _store_last_fields(self) -> None:
        folder, step = self._folder, len(self._rows)
        if folder and step and self._settings.fields_every and step not in folder.stored_frames:
            folder.write_fields(step, *self._last)

    def _store_ending(self, folder: Folder, summary: dict[str, Any]) -> None:
        try:
            self._store_last_fields()
        except OutputError as error:
            folder.write_summary(self._summary("interrupted", message=str(error)))
            raise
        folder.write_summary(summary)
        folder.sync(len(self._rows))

    def _stop(self, cause: str) -> str:
        if self._folder is None:
            return f"interrupted after step {len(self._rows)}"
        self._store_ending(self._folder, self._summary("interrupted", message=cause))
        return (
            f"interrupted after step {len(self._rows)}, which is stored in {self._folder.path}. "
            "To continue, repeat the command with --resume (resume=True in Python)."
        )

    def _finish(self, status: str, **details: Any) -> Result:
        folder, frame = self._folder, None
        if folder is None or self._settings.pictures:
            parts = self._comm.gather(frames.local_frame(*self._last))
            frame = replace(frames.joined(parts), sketch=self._sketch) if parts else None
        summary = self._comm.bcast(self._summary(status, **details))
        result = Result(columns(self._rows), summary, folder.path if folder else None, frame)
        if folder:
            self._store_ending(folder, summary)
            if self._settings.pictures and self._rows:
                self._notices.announce(folder.on_root(lambda: _save_pictures(result)))
                summary["warnings"] = list(self._notices.kept)
                folder.write_summary(summary)
        return result

    def _summary(self, status: str, **details: Any) -> dict[str, Any]:
        # A gauge that was added on resuming has no column until a step has been solved.
        recorded = not self._rows or set(self._curve) <= self._rows[-1].keys()
        x, y = self._curve if recorded else DEFAULT_CURVE
        return summarize(
            self._rows,
            status,
            seconds=time.perf_counter() - self._started,
            warnings=list(self._notices.kept),
            ranks=self._comm.size,
            fields=frames.SERIES if self._settings.fields_every else None,
            curve={
                "x": x,
                "y": y,
                "description": self._stepper.body.load_cell.description,
            },
            thickness=self._stepper.body.problem.model.thickness,
            units=self._settings.units,
            **self._control.facts,
            **details,
        )


def _save_pictures(result: Result) -> str | None:
    """Save the force and damage pictures. Returns a notice if this machine cannot draw them."""
    assert result.folder is not None
    plots: list[Callable[[], Any]] = [result.plot_force, result.plot_crack]
    for name, plot in zip(PICTURES, plots, strict=True):
        try:
            plot().savefig(result.folder / name)
        except (RenderingError, ImportError) as error:
            return f"{name} was not drawn: {error}"
    return None
