"""One run: its steps, its progress display and its results folder."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..body.body import Body
from ..errors import ConvergenceError, InputError, OutputError
from ..measures.columns import measure_state
from ..measures.crack_size import levels_of
from ..measures.gauges import GAUGE_PREFIX
from ..measures.load_cell import load_cell
from ..mesh.mesh import Mesh
from ..plots.result import Result
from ..problem.constants import normalization
from ..problem.output import Curve, OutputSettings, as_curve
from ..results import frames
from ..results.account import closing_lines
from ..results.curve_choice import DEFAULT_CURVE, check_columns
from ..results.error_estimate import known, peak_error_parts
from ..results.folder import Folder
from ..results.history import Row, columns
from ..results.own_files import PICTURES
from ..results.recovery import Recovered
from ..results.sketch import sketch_of
from ..results.summary import UnreadableSummary, read_summary, summarize
from ..runtime.choices import listening
from ..runtime.interruption import Interrupted, abort_on_local_error
from ..runtime.parallel import on_root
from ..schemes.effort import Recorder
from .adaptivity.marks import ACCURACY_COLUMNS
from .discretization import ADAPTIVE_COLUMNS
from .load_control import LoadControl
from .progress import ProgressDisplay
from .stepper import Stepper
from .strain_watch import STRAIN_ERROR

_SUMMARY_INTERVAL = 2.0
"""Seconds between updates of the summary. Each is forced to disk, which would slow quick steps."""

_SUMMARY_INTERVAL_PER_ROW = 1e-3
"""The seconds between updates for each row of the history, since a summary reads them all."""

_MOST_GATHERED = 2_000_000
"""The most cells that rank 0 gathers for a picture. It has fewer pixels than that."""

_NOT_DRAWN = (
    f"{PICTURES[1]} was not drawn, since one rank would have to hold all the cells; open "
    f"{frames.SERIES} in ParaView"
)


def checked_curve(body: Body, settings: OutputSettings, control: LoadControl) -> Curve:
    """The curve's columns. Raises `InputError` if this body's history will not have them, or
    if one of its gauges cannot be read."""
    default, loading = DEFAULT_CURVE, control.loading
    if loading.cycle_jump or (body.potential.straining_terms and load_cell(body).reads_nothing):
        default = (
            "cycle" if loading.cycle_jump else "time" if loading.time else "load",
            "crack_size" if any(each.breakable for each in body.problem.materials) else "force",
        )
    if settings.curve is None and not body.problem.gauges:
        return default
    curve, effort = as_curve(settings.curve or default), Recorder().columns()
    measured = measure_state(body, body.initial_state())
    adaptive: tuple[str, ...] = ADAPTIVE_COLUMNS if body.problem.refines else ()
    adaptive += () if body.problem.accuracy.as_given else (*ACCURACY_COLUMNS, STRAIN_ERROR)
    added = ["seconds", "substeps", *adaptive, *control.columns]
    check_columns(curve, ["step", "load", *measured, *effort, *added])
    return curve


def _notches(body: Body) -> dict[str, Any]:
    """The notches that started with damage, for the paths of cracks in 2D."""
    roots = body.formulation.notches
    if body.nodes.mesh.dim != 2 or body.problem.accuracy.as_given:
        return {}
    columns = (each.tolist() for each in (roots.points, roots.advances, roots.radii))
    keys = ("root", "advance", "radius")
    return {"notches": [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]}


def _units(body: Body, given: Mapping[str, str] | None) -> dict[str, str] | None:
    """The given units, and those of the gauges' columns, which are those of their fields."""
    if given is None:
        return None
    return dict(given) | {
        f"{GAUGE_PREFIX}{gauge.name}_{each.symbol or each.name}": given[each.name]
        for gauge in body.problem.gauges
        for each in body.formulation.further_results
        if each.name in given and not gauge.advance
    }


def _earlier_choices(folder: Path) -> list[str]:
    """What a stored run chose. Resuming mends a damaged summary."""
    with suppress(UnreadableSummary):
        return list(read_summary(folder).get("chosen", []))
    return []


class Run:
    def __init__(
        self,
        stepper: Stepper,
        control: LoadControl,
        settings: OutputSettings,
        started: float,
        given: Mesh,
    ) -> None:
        self._given_nodes = given.domain.topology.index_map(0).size_global
        self._stepper, self._settings, self._comm = stepper, settings, stepper.body.comm
        self._control, self._notices = control, stepper.notices
        self._started = self._summarized = started
        self._folder: Folder | None = None
        self._rows: list[Row] = []
        self._choices_stored = 0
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
                stepper.discretization.resume(found.body, found.state)
            self._last = stepper.body, stepper.state
            self._rows = list(found.rows)
            self._notices.kept[:] = dict.fromkeys([*found.notices, *self._notices.kept])
            if self._rows:
                earlier = on_root(self._comm, lambda: _earlier_choices(folder.path))
                self._notices.choices[:] = dict.fromkeys([*earlier, *self._notices.choices])
            self._started -= sum(row["seconds"] for row in self._rows)
        elif resume:
            self._notices.announce(
                f"{folder.path} has nothing to resume; starting from the first step"
            )
        for notice in folder.begin(found, self._summary("running"), self._sketch):
            self._notices.announce(notice)
        self._folder = folder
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
                control.check_last_level(found.rows, found.state.level)
        except InputError as error:
            raise InputError(f"{folder.path} cannot be resumed: {error}") from None
        return found

    def solve(self, *, quiet: bool) -> Result:
        try:
            # Finishing a run is collective, so an error on only some ranks must abort first.
            with abort_on_local_error(self._comm), listening(self._notices.chose):
                self._solve_steps(quiet)
        except ConvergenceError as error:
            self._finish("not-converged", quiet, message=str(error))
            raise
        except Interrupted:
            raise Interrupted(self._stop("interrupted by a signal")) from None
        except (Exception, KeyboardInterrupt) as error:
            with suppress(OutputError):
                self._stop(str(error) if isinstance(error, OutputError) else repr(error))
            raise
        return self._finish("completed", quiet, **self._control.ending(self._rows))

    def _solve_steps(self, quiet: bool) -> None:
        silent = quiet or self._comm.rank > 0
        display = ProgressDisplay(self._control.steps, self._rows, silent=silent)
        self._stepper.recorder.watch = display.show_iteration
        try:
            while (row := self._control.advance(self._stepper, self._rows)) is not None:
                self._store_step(row)
                display.show(self._rows[-1])
                self._stepper.poll()
        finally:
            self._stepper.recorder.watch = None
            display.end_line()

    def _store_step(self, row: Row) -> None:
        solved, rows, folder = (self._stepper.body, self._stepper.state), self._rows, self._folder
        # A resumed run reads the choices from the summary, so they are stored before their step.
        if folder and self._comm.bcast(len(self._notices.choices) > self._choices_stored):
            folder.write_summary(self._summary("running"))
            self._choices_stored = len(self._notices.choices)
        rows.append(row)
        if folder:
            try:
                with_fields = self._control.stores_fields(rows, self._settings.fields_every)
                folder.write_step(*solved, rows, self._notices.kept, with_fields=with_fields)
            except BaseException:
                rows.pop()
                raise
        self._last = solved
        interval = max(_SUMMARY_INTERVAL, _SUMMARY_INTERVAL_PER_ROW * len(rows))
        if folder and self._comm.bcast(time.perf_counter() - self._summarized > interval):
            folder.write_summary(self._summary("running"))
            self._summarized = time.perf_counter()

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

    def _finish(self, status: str, quiet: bool, **details: Any) -> Result:
        folder, frame = self._folder, None
        too_large = self._comm.size > 1 and self._last[0].nodes.mesh.cell_count > _MOST_GATHERED
        if folder is None or (self._settings.pictures and not too_large):
            parts = self._comm.gather(frames.local_frame(*self._last))
            frame = replace(frames.joined(parts), sketch=self._sketch) if parts else None
        summary = self._comm.bcast(self._summary(status, **details))
        result = Result(columns(self._rows), summary, folder.path if folder else None, frame)
        if folder:
            self._store_ending(folder, summary)
            if self._settings.pictures and self._rows:
                self._notices.announce(folder.write_picture(PICTURES[0], result.plot_force))
                self._notices.announce(
                    _NOT_DRAWN
                    if too_large
                    else folder.write_picture(PICTURES[1], result.plot_crack)
                )
                summary["warnings"] = list(self._notices.kept)
                folder.write_summary(summary)
        if not quiet and self._comm.rank == 0:
            for line in closing_lines(summary):
                print(line, flush=True)
        return result

    def _account(self) -> dict[str, Any]:
        """What the summary says of all that was refined, added and chosen."""
        body, rows, refined = self._last[0], self._rows, None
        if body.problem.refines:
            nodes = [self._given_nodes, body.nodes.index_map.size_global]
            quadratic = known(rows[-1], "quadratic_cells") if rows else 0
            refined = {"nodes": nodes, "quadratic_share": quadratic / body.nodes.mesh.cell_count}
        added = int(sum(known(row, "added") for row in rows))
        return {
            "refined": refined,
            "added_steps": None if body.problem.accuracy.as_given else added,
            "chosen": list(self._notices.choices),
        }

    def _error_parts(self) -> dict[str, float] | None:
        body = self._stepper.body
        if body.problem.accuracy.as_given:
            return None
        applied = load_cell(body).reads_applied_force
        c_w, faceting = normalization(body.problem.model), body.formulation.of_root.section_error
        return peak_error_parts(self._rows, c_w, faceting, applied=applied)

    def _summary(self, status: str, **details: Any) -> dict[str, Any]:
        # A gauge that was added on resuming has no column until a step has been solved.
        recorded = not self._rows or set(self._curve) <= self._rows[-1].keys()
        x, y = self._curve if recorded else DEFAULT_CURVE
        levels = levels_of(self._stepper.body.problem.model)
        return summarize(
            self._rows,
            status,
            self._error_parts(),
            has_initial_crack=self._sketch.has_initial_crack,
            seconds=time.perf_counter() - self._started,
            warnings=list(self._notices.kept),
            **self._account(),
            kinematics="finite" if self._last[0].problem.model.is_finite else "small",
            ranks=self._comm.size,
            fields=frames.SERIES if self._settings.fields_every else None,
            curve={
                "x": x,
                "y": y,
                "description": load_cell(self._stepper.body).description,
            },
            thickness=self._stepper.body.problem.model.thickness,
            crack_level=(levels.lowest + levels.highest) / 2,
            **_notches(self._stepper.body),
            units=_units(self._stepper.body, self._settings.units),
            **self._control.facts,
            **details,
        )
