"""The progress display."""

import shutil
import sys
import time
from collections.abc import Sequence
from datetime import timedelta

from ..results.history import Row

_BAR_WIDTH = 12
"""The bar's width in characters. It is short because the step's figures share its line."""

_LOG_INTERVAL = 10.0
"""Seconds between the lines of a long step in a log file: an hour's stall makes 360."""

_TERMINAL_INTERVAL = 1.0
"""Seconds between updates on a terminal, so that a quick step shows only its result."""


def clear_line() -> str:
    """The prefix that erases the progress line before a message is written to stderr."""
    return "\r\x1b[K" if sys.stderr.isatty() else ""


class ProgressDisplay:
    """One line that redraws itself on a terminal; elsewhere, plain lines for a log file."""

    def __init__(self, steps: int | None, earlier: Sequence[Row], *, silent: bool) -> None:
        self._steps, self._silent = steps, silent
        self._done = sum(map(self._counts, earlier))
        self._live = sys.stdout.isatty()
        self._started, self._solved = time.perf_counter(), 0
        self._shown_at = self._step_started = self._started
        self._open_line = False

    def _counts(self, row: Row) -> bool:
        """Whether a row counts as a step. The planned steps include none that the solver adds."""
        return not (self._steps and row.get("added") == 1)

    def show(self, row: Row) -> None:
        self._solved += self._counts(row)
        step = self._done = self._done + self._counts(row)
        counts = f"iterations {row['iterations']:<4}"
        if "nodes" in row:
            # A terminal of 80 columns has no room for both.
            counts = f"nodes {row['nodes']:<7}" + ("" if self._live else f"  {counts}")
        text = f"load {row['load']:<9.5g}  force {row['force']:<10.5g}  {counts}"
        self._step_started = time.perf_counter()
        if not (steps := self._steps):
            cycle = f"cycle {row['cycle']:<8}  " if "cycle" in row else ""
            self._print(f"step {step:<4} {cycle}crack {row['crack_size']:<9.4g}  {text}")
            return
        pace = (self._step_started - self._started) / max(self._solved, 1)
        left = timedelta(seconds=round(pace * (steps - step)))
        name = "step" if self._counts(row) else "past"
        text = f"{name} {step:>{len(str(steps))}}/{steps}  {text}  left {left}"
        self._print(text, ("█" * (_BAR_WIDTH * step // steps)).ljust(_BAR_WIDTH, "·"))

    def show_iteration(self, iterations: int, sweeps: int, residual: float) -> None:
        """Show the current iteration, if nothing has been shown for a while."""
        now = time.perf_counter()
        if now - self._shown_at >= (_TERMINAL_INTERVAL if self._live else _LOG_INTERVAL):
            sweep = f"sweep {sweeps}  " if sweeps else ""
            planned = f" of {self._steps}" if self._steps else ""
            self._print(
                f"solving step {self._done + 1}{planned}  {sweep}iteration {iterations}  "
                f"residual {residual:.1e}  for {timedelta(seconds=round(now - self._step_started))}"
            )

    def _print(self, text: str, bar: str = "") -> None:
        self._shown_at = time.perf_counter()
        if self._silent:
            return
        if self._live:
            line = f"{text}  {bar}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line}\x1b[K", end="", flush=True)
            self._open_line = True
        else:
            print(text, flush=True)

    def end_line(self) -> None:
        if self._open_line:
            print(flush=True)
        self._open_line = False
