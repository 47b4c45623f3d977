"""The folder of a series: `converge.json`, its plot, and a results folder for each run."""

import json
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...errors import InputError, OutputError
from ...problem.adaptivity import Adaptivity
from ...problem.problem import Problem
from ...results.ledger import Ledger
from ...results.lock import FolderLock
from ...results.record import CASE
from ...results.summary import FORMAT_VERSION, SUMMARY
from ...runtime.parallel import on_root

CONVERGE, PICTURE = "converge.json", "converge.png"


def run_settings(problem: Problem) -> dict[str, Any]:
    """What a single run may change on resuming, and a run of a series must not."""
    return {"target": problem.accuracy.target, **vars(problem.adaptivity or Adaptivity())}


def _may_continue(run: Path, settings: Mapping[str, Any]) -> bool:
    """Whether a run has begun with these settings. Resuming mends a damaged case file."""
    with suppress(OSError, ValueError, KeyError):
        tables = tomllib.loads((run / CASE).read_text(encoding="utf-8-sig"))
        stored = tables["accuracy"] | tables.get("adaptivity", {})
        return all(stored.get(name) == value for name, value in settings.items())
    return (run / SUMMARY).exists()


class SeriesFolder:
    """Writes the folder, collectively. The `settings` must not change on resuming."""

    def __init__(self, path: Path, comm: MPI.Comm, settings: Mapping[str, Any]) -> None:
        self.path, self._comm, self._settings = path, comm, settings
        self._lock, self._ledger = FolderLock(path), Ledger(path)
        self._begun: list[str] = []

    def _on_root[T](self, action: Callable[[], T]) -> T:
        try:
            return on_root(self._comm, action)
        except OutputError:
            raise
        except OSError as error:
            raise OutputError(f"cannot write to {self.path}: {error.strerror or error}") from None

    def open(self, *, overwrite: bool, resume: bool) -> None:
        self._begun = self._on_root(lambda: self._open(overwrite, resume))

    def _open(self, overwrite: bool, resume: bool) -> list[str]:
        if (self.path / SUMMARY).exists():
            raise InputError(f"{self.path} has a {SUMMARY} and is no series' folder; name another")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        self._check_files_are_own()
        own = self._ledger.names()
        for path in sorted(self.path.glob("run-*")):
            if path.name.removeprefix("run-").isdigit() and path.name not in own:
                raise InputError(
                    f"{path} is no run of this series; move it, or name another folder"
                )
        if overwrite or not (present := [name for name in own if (self.path / name).exists()]):
            return []
        if not resume:
            raise InputError(
                f"{self.path} already holds a series; pass --resume to continue it or --overwrite "
                "to replace it (resume=True or overwrite=True in Python), or name another folder"
            )
        if CONVERGE not in present:
            return present
        stored = json.loads((self.path / CONVERGE).read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path} has a newer format; upgrade phasefield-ip")
        if changed := [n for n, v in self._settings.items() if stored["settings"].get(n) != v]:
            raise InputError(
                f"{self.path} cannot be resumed: the job has changed in {', '.join(changed)}"
            )
        return list(stored["folders"])

    def _check_files_are_own(self) -> None:
        for name in filter(self._ledger.is_foreign, (CONVERGE, PICTURE)):
            raise InputError(
                f"{self.path / name} is not as a series wrote it; move it, or name another folder"
            )

    def begin(self, name: str, problem: Problem, summary: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `solve` for a run. One that an earlier series left is replaced."""
        path, settings = self.path / name, run_settings(problem)
        if name in self._begun and self._on_root(lambda: _may_continue(path, settings)):
            return {"output": path, "resume": True}
        self._begun = list(dict.fromkeys([*self._begun, name]))
        self._on_root(lambda: self._ledger.note(name, b""))
        self.write(summary, None)
        return {"output": path, "overwrite": True}

    def write(self, summary: Mapping[str, Any], draw: Callable[[], Any] | None) -> None:
        def write() -> None:
            self._lock.check_held()
            self._check_files_are_own()
            content = {**summary, "settings": self._settings, "folders": self._begun}
            self._ledger.write(CONVERGE, (json.dumps(content, indent=2) + "\n").encode())
            if draw:
                self._ledger.write(PICTURE, draw().png())
            else:
                self._ledger.remove(PICTURE)

        self._on_root(write)

    def close(self) -> None:
        self._lock.close()
