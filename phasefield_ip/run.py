"""One run: its steps, its progress display and its results folder."""

import time
from contextlib import suppress
from typing import Any

from .errors import ConvergenceError, OutputError, RenderingError
from .interruption import Interrupted
from .loading import Loading
from .results import frames
from .results.folder import PICTURES, Folder
from .results.history import Row, columns
from .results.progress import ProgressDisplay
from .results.result import Result
from .results.settings import OutputSettings
from .results.summary import summarize
from .stepping import Stepper

_SUMMARY_INTERVAL = 2.0


class Run:
    def __init__(
        self, stepper: Stepper, loading: Loading, settings: OutputSettings, started: float
    ) -> None:
        self._stepper, self._loading, self._settings = stepper, loading, settings
        self._loads, self._comm = loading.loads, stepper.body.comm
        self._started = self._summarized = started
        self._folder: Folder | None = None
        self._rows: list[Row] = []

    def attach(self, folder: Folder, *, overwrite: bool, resume: bool) -> None:
        stepper = self._stepper
        if folder.claim(reuse=overwrite or resume) and resume:
            self._rows, earlier = folder.resume(self._loads, stepper.announce)
            stepper.notices[:] = dict.fromkeys([*earlier, *stepper.notices])
            self._started -= sum(row["seconds"] for row in self._rows)
        elif resume:
            stepper.announce(f"{folder.path} has nothing to resume; starting from the first step")
        folder.begin(self._rows, self._summary("running"))
        self._folder = folder
        if self._settings.iteration_log:
            stepper.recorder.log = lambda entry: folder.write_iteration(
                {"step": len(self._rows) + 1} | entry
            )

    def solve(self, *, quiet: bool) -> Result:
        display = ProgressDisplay(len(self._loads), silent=quiet or self._comm.rank > 0)
        try:
            while len(self._rows) < len(self._loads) and not self._loading.stops_after(self._rows):
                self._solve_step()
                display.show(self._rows[-1])
                self._stepper.poll()
        except ConvergenceError as error:
            display.end_line()
            self._finish("not-converged", message=str(error))
            raise
        except Interrupted:
            display.end_line()
            raise Interrupted(self._stop("interrupted by a signal")) from None
        except OutputError as error:
            display.end_line()
            with suppress(OutputError):
                self._stop(str(error))
            raise
        display.end_line()
        return self._finish("completed", stopped_early=len(self._rows) < len(self._loads))

    def _solve_step(self) -> None:
        number, every = len(self._rows) + 1, self._settings.fields_every
        self._rows.append(self._stepper.advance(number, self._loads[number - 1]))
        if self._folder is None:
            return
        last = number == len(self._loads) or self._loading.stops_after(self._rows)
        with_fields = every > 0 and (number % every == 0 or last)
        try:
            self._folder.write_step(self._rows, self._stepper.notices, with_fields=with_fields)
        except OutputError:
            self._rows.pop()
            raise
        if self._comm.bcast(time.perf_counter() - self._summarized > _SUMMARY_INTERVAL):
            self._summarized = time.perf_counter()
            self._folder.write_summary(self._summary("running"))

    def _stop(self, cause: str) -> str:
        if self._folder is None:
            return f"interrupted after step {len(self._rows)}"
        self._folder.write_summary(self._summary("interrupted", message=cause))
        return (
            f"interrupted after step {len(self._rows)}, which is stored in {self._folder.path}. "
            "To continue, repeat the command with --resume (resume=True in Python)."
        )

    def _finish(self, status: str, **details: Any) -> Result:
        folder, frame = self._folder, None
        if folder is None or self._settings.pictures:
            parts = self._comm.gather(frames.local_frame(self._stepper.body))
            frame = frames.joined(parts) if parts else None
        summary = self._comm.bcast(self._summary(status, **details))
        result = Result(columns(self._rows), summary, folder.path if folder else None, frame)
        if folder:
            folder.write_summary(summary)
            if self._settings.pictures and self._rows:
                self._stepper.announce(folder.on_root(lambda: _save_pictures(result)))
                summary["warnings"] = list(self._stepper.notices)
                folder.write_summary(summary)
        return result

    def _summary(self, status: str, **details: Any) -> dict[str, Any]:
        return summarize(
            self._rows,
            status,
            seconds=time.perf_counter() - self._started,
            warnings=list(self._stepper.notices),
            ranks=self._comm.size,
            fields=frames.SERIES if self._settings.fields_every else None,
            **details,
        )


def _save_pictures(result: Result) -> str | None:
    """Returns a notice if this machine cannot draw them."""
    assert result.folder is not None
    for name, plot in zip(PICTURES, (result.plot_force, result.plot_crack), strict=True):
        try:
            plot().savefig(result.folder / name)
        except (RenderingError, ImportError) as error:
            return f"{name} was not drawn: {error}"
    return None
