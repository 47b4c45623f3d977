"""The results folder of a run in progress."""

import fcntl
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError, OutputError
from ..fem.body import Body
from ..mesh.writer import collect, write_msh
from ..parallel import on_root
from . import frames
from .checkpoints import Checkpoints
from .files import replace_text, replacing
from .history import HISTORY, ITERATIONS, Row, append_row, drop_rows_after, read_rows, write_rows
from .record import CASE, MESH, Table
from .resuming import check_same_job, check_same_loads, identity
from .summary import SUMMARY, read_summary

PICTURES = ("force.png", "damage.png")
_OWN_FILES = (CASE, MESH, HISTORY, ITERATIONS, frames.SERIES, *PICTURES, SUMMARY)


class Folder:
    """Every public method is collective; rank 0 writes all but the fields and checkpoints."""

    def __init__(self, path: Path, body: Body, tables: Table) -> None:
        self.path, self._body, self._comm, self._tables = path, body, body.comm, tables
        self._checkpoints = Checkpoints(path, body.state)
        self._mesh = collect(body.problem.mesh)
        self._identity = self._comm.bcast(self._mesh and identity(tables, self._mesh))
        self._lock = ExitStack()

    def close(self) -> None:
        self._lock.close()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """For a block in which an `OSError` is raised on all ranks."""
        try:
            yield
        except OutputError:
            raise
        except OSError as error:
            raise OutputError(
                f"cannot write to {self.path}: {error.strerror or error}. The steps stored so far "
                "are sound; make room or mend the permissions, and continue with --resume"
            ) from None

    def on_root[T](self, action: Callable[[], T]) -> T:
        with self.writing():
            return on_root(self._comm, action)

    def claim(self, *, reuse: bool) -> bool:
        """Lock the folder, and say whether it holds results, which only `reuse` allows."""
        return self.on_root(lambda: self._claim(reuse))

    def _claim(self, reuse: bool) -> bool:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            present = [name for name in _OWN_FILES if (self.path / name).exists()]
            if present and SUMMARY not in present:
                raise InputError(
                    f"{self.path} is not a results folder, and a run would replace its "
                    f"{present[0]}; choose another folder"
                )
            lock = self._lock.enter_context((self.path / ".lock").open("a"))
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {self.path}") from None
        except OSError:
            pass  # some cluster file systems have no locks
        if not (self.path / SUMMARY).exists():
            return False
        read_summary(self.path)
        if not reuse:
            raise InputError(
                f"{self.path} already holds results; pass --resume to continue them or --overwrite "
                "to replace them (resume=True or overwrite=True in Python), or name another folder"
            )
        return True

    def resume(
        self, loads: list[float], announce: Callable[[str], None]
    ) -> tuple[list[Row], list[str]]:
        """Restore the last sound checkpoint; returns its rows and notices. Changes no file."""
        rows = self.on_root(lambda: read_rows(self.path / HISTORY))
        try:
            damaged: list[int] = []
            for step, notes in self._checkpoints.candidates():
                if notes is not None:
                    check_same_job(notes["job"], self._identity)
                    kept = [*rows[: step - 1], notes["row"]]
                    whole = [row.get("step") for row in kept] == list(range(1, step + 1))
                    if whole and self._checkpoints.restore(notes):
                        check_same_loads(kept, loads)
                        for number in damaged:
                            announce(
                                f"the checkpoint of step {number} is damaged; using step {step}"
                            )
                        return kept, notes["warnings"]
                damaged.append(step)
            if len(rows) > 1:
                raise InputError(f"it has no sound checkpoint that matches its {HISTORY}")
        except InputError as error:
            raise InputError(f"{self.path} cannot be resumed: {error}") from None
        return [], []

    def begin(self, rows: list[Row], summary: dict[str, Any]) -> None:
        """Keep these rows, drop all that an earlier run wrote after them, and record the job."""

        def write() -> None:
            assert self._mesh is not None
            self._write_summary(summary)
            self._checkpoints.keep_only({len(rows), len(rows) - 1})
            write_rows(self.path / HISTORY, rows)
            drop_rows_after(self.path / ITERATIONS, len(rows))
            frames.drop_frames_after(self.path, len(rows))
            for name in PICTURES:
                (self.path / name).unlink(missing_ok=True)
            replace_text(self.path / CASE, tomli_w.dumps(self._tables))
            with replacing(self.path / MESH) as draft:
                write_msh(draft, self._mesh)

        self.on_root(write)
        self._mesh = None

    def write_step(self, rows: list[Row], notices: list[str], *, with_fields: bool) -> None:
        """The checkpoint carries the row, so a kill between the two loses neither."""
        row = rows[-1]
        with self.writing():
            if with_fields:
                frames.write_frame(self.path, len(rows), frames.local_frame(self._body), self._comm)
            self._checkpoints.write(
                len(rows), {"row": row, "warnings": notices, "job": self._identity}
            )
        if len(rows) > 1 and list(row) != list(rows[-2]):
            self.on_root(lambda: write_rows(self.path / HISTORY, rows))
        else:
            self.on_root(lambda: append_row(self.path / HISTORY, row))

    def write_iteration(self, entry: Mapping[str, object]) -> None:
        self.on_root(lambda: append_row(self.path / ITERATIONS, entry))

    def write_summary(self, summary: dict[str, Any]) -> None:
        self.on_root(lambda: self._write_summary(summary))

    def _write_summary(self, summary: dict[str, Any]) -> None:
        replace_text(self.path / SUMMARY, json.dumps(summary, indent=2) + "\n")
