"""The progress display."""

import shutil
import sys
import time
from datetime import timedelta

from .history import Row

_BAR = 12


def clear_line() -> str:
    """What a message on stderr must start with, so as not to follow the display on its line."""
    return "\r\x1b[K" if sys.stderr.isatty() else ""


class ProgressDisplay:
    """One line that redraws itself on a terminal; elsewhere, a plain line for each step."""

    def __init__(self, steps: int, *, silent: bool) -> None:
        self._steps, self._silent = steps, silent
        self._live = sys.stdout.isatty()
        self._started, self._solved = time.perf_counter(), 0
        self._open_line = False

    def show(self, row: Row) -> None:
        self._solved += 1
        step = int(row["step"])
        pace = (time.perf_counter() - self._started) / self._solved
        left = timedelta(seconds=round(pace * (self._steps - step)))
        text = (
            f"step {step:>{len(str(self._steps))}}/{self._steps}  load {row['load']:<9.5g}  "
            f"force {row['force']:<10.5g}  iterations {row['iterations']:<4}  left {left}"
        )
        if self._silent:
            return
        if self._live:
            bar = ("█" * (_BAR * step // self._steps)).ljust(_BAR, "·")
            line = f"{text}  {bar}"[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line}\x1b[K", end="", flush=True)
            self._open_line = True
        else:
            print(text, flush=True)

    def end_line(self) -> None:
        if self._open_line:
            print(flush=True)
        self._open_line = False
