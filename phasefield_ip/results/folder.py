"""The results folder of a run in progress."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError, OutputError
from ..fem.body import Body
from ..fem.state import State
from ..mesh.mesh import Mesh
from ..mesh.writer import collect, write_msh
from ..runtime.parallel import on_root, together
from . import frames
from .checkpoints import Checkpoints
from .files import force_to_disk, replace_text, replacing
from .history import HISTORY, ITERATIONS, Row, append_row, as_text, drop_rows_after, write_rows
from .journal import JOURNAL, append_to_journal, write_journal
from .lock import LOCK, FolderLock
from .own_energy import check_same_energies, check_same_terms, sample_terms
from .record import CASE, MESH, Table
from .recovery import (
    Recovered,
    has_step_files,
    holds_steps,
    rows_after,
    rows_up_to,
    set_aside,
    sound_rows,
)
from .resuming import check_same_job, identity, without_function_names
from .sketch import SKETCH
from .summary import SUMMARY, UnreadableSummary, read_summary

PICTURES = ("force.png", "damage.png")
_OWN_FILES = (CASE, MESH, HISTORY, ITERATIONS, frames.SERIES, SKETCH, *PICTURES, SUMMARY)


class Folder:
    """Every public method is collective; rank 0 writes all but the fields and checkpoints."""

    def __init__(self, path: Path, body: Body, tables: Table) -> None:
        self.path, self._comm, self._tables = path, body.comm, tables
        self._checkpoints = Checkpoints(path, body.comm)
        self._mesh = collect(body.formulation.problem.mesh)
        self._identity = self._comm.bcast(self._mesh and identity(tables, self._mesh))
        self._terms = sample_terms(body)
        self._lock = FolderLock(path)
        self._unsynced_frames: list[int] = []
        self.stored_frames: set[int] = set()
        """The steps whose fields are stored."""

    def close(self) -> None:
        self._lock.close()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn an `OSError`, which the block must raise on all ranks, into an `OutputError`."""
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
        def guarded() -> T:
            self._lock.check_held()
            return action()

        with self.writing():
            return on_root(self._comm, guarded)

    def claim(self, *, reuse: bool) -> bool:
        """Lock the folder, and say whether it holds results, which only `reuse` allows."""
        return self.on_root(lambda: self._claim(reuse))

    def _claim(self, reuse: bool) -> bool:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # Check before locking, so that no lock file is left in an unrelated folder.
            self._contains_results()
            self._lock.acquire()
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        if not self._contains_results():
            return False
        if not reuse:
            raise InputError(
                f"{self.path} already holds results; pass --resume to continue them or --overwrite "
                "to replace them (resume=True or overwrite=True in Python), or name another folder"
            )
        return True

    def _contains_results(self) -> bool:
        with suppress(UnreadableSummary):
            return bool(read_summary(self.path))
        summary = self.path / SUMMARY
        emptied = summary.exists() and not summary.stat().st_size and (self.path / LOCK).exists()
        if emptied or has_step_files(self.path):
            return True
        if present := [name for name in _OWN_FILES if (self.path / name).exists()]:
            raise InputError(
                f"{self.path} is not a results folder, and a run would replace its "
                f"{present[0]}; choose another folder"
            )
        return False

    def resume(
        self,
        body: Body,
        body_on: Callable[[Mesh], Body],
        check_rows: Callable[[list[Row]], None],
        announce: Callable[[str], None],
    ) -> Recovered:
        """Read the last sound checkpoint, or raise `InputError`. Changes no file."""
        candidates = dict(self._checkpoints.candidates())
        manifests = [notes for notes in candidates.values() if notes is not None]
        for notes in manifests:
            self._check_same_job(notes)
            if "mesh" in notes:
                if (mesh := self._checkpoints.read_mesh(body.nodes.mesh, notes)) is None:
                    continue
                body = body_on(mesh)
            if state := self._checkpoints.read(body, notes):
                break
        else:
            if self.on_root(lambda: holds_steps(self.path)):
                raise InputError(
                    "it has no sound checkpoint. Its results are left as they are; run the job in "
                    "another folder, or replace them with --overwrite"
                )
            return Recovered()
        step, known = notes["step"], self.on_root(lambda: sound_rows(self.path, manifests))
        rows, later = rows_up_to(step, known), rows_after(step, known)
        check_rows(rows + later)
        if self._terms and "terms" not in notes:
            check_same_energies(body, state, notes["row"])
            announce(
                "an earlier release wrote this folder, so its Python functions were compared only "
                f"by their names and by the energies of step {step}"
            )
        for number in (number for number in candidates if number > step):
            announce(f"the checkpoint of step {number} is damaged; using step {step}")
        return Recovered(rows, later, notes["warnings"], "journal" not in notes, body, state)

    def _check_same_job(self, notes: dict[str, Any]) -> None:
        if "terms" in notes:
            check_same_job(*map(without_function_names, (notes["job"], self._identity)))
            check_same_terms(notes["terms"], self._terms)
        else:
            check_same_job(notes["job"], self._identity)

    def begin(self, found: Recovered, summary: dict[str, Any]) -> list[str]:
        """Record the job, and make the folder end at the rows that were found. Returns notices."""
        notices = self.on_root(lambda: self._begin(found, summary))
        self.stored_frames = set(self.on_root(lambda: frames.read_series(self.path)))
        self._mesh = None
        if found.rows:
            # The run that wrote these may have been killed before it forced them to disk.
            self.on_root(lambda: force_to_disk(path for _, path in frames.own_files(self.path)))
            self.sync(len(found.rows))
        return notices

    def _begin(self, found: Recovered, summary: dict[str, Any]) -> list[str]:
        assert self._mesh is not None
        rows, history, notices = found.rows, self.path / HISTORY, []
        self._lock.hold()
        if rows:
            # A kill may fall between the last checkpoint and its row.
            stored = history.read_bytes() if history.exists() else b""
            # A gauge may have been added for the last row, which changes the rows before it too.
            intact = stored.startswith((as_text(rows[:-1]).encode(), as_text(rows).encode()))
            if len(rows) > 1 and not intact:
                notices.append(f"{HISTORY} was incomplete or altered, and has been written anew")
            if aside := set_aside(self.path, found):
                notices.append(f"what this run replaces has been kept in {aside}")
        self._write_summary(summary)
        self._checkpoints.drop_after(len(rows))
        write_journal(self.path, rows)
        write_rows(history, rows)
        drop_rows_after(self.path / ITERATIONS, len(rows))
        damaged = frames.drop_frames_after(self.path, len(rows))
        if lost := [str(step) for step in damaged if step < len(rows)]:
            notices.append(
                f"the fields of step {', '.join(lost)} are damaged, and left out of {frames.SERIES}"
            )
        if not rows:
            self._drop_pictures()
        replace_text(self.path / CASE, tomli_w.dumps(self._tables), sync=True)
        with replacing(self.path / MESH, sync=True) as draft:
            write_msh(draft, self._mesh)
        return notices

    def write_step(
        self, body: Body, state: State, rows: list[Row], notices: list[str], *, with_fields: bool
    ) -> None:
        """Store a step. The checkpoint includes the row, in case the run is killed before that
        is appended to the history."""
        step, row = len(rows), rows[-1]
        self.on_root(self._drop_pictures)
        if with_fields:
            self.write_fields(step, body, state)
        notes = {"row": row, "warnings": notices, "job": self._identity}
        with self.writing():
            self._checkpoints.write(
                step, body, state, notes | {"terms": self._terms, "journal": True}
            )

        def append() -> None:
            if not append_row(self.path / HISTORY, row) and step > 1:
                write_rows(self.path / HISTORY, rows)
            append_to_journal(self.path, row)

        self.on_root(append)
        if self._checkpoints.sync_is_due():
            self.sync(step)

    def write_fields(self, step: int, body: Body, state: State) -> None:
        self.on_root(self._lock.check_held)
        with self.writing():
            frames.write_frame(self.path, step, frames.local_frame(body, state), self._comm)
        self.stored_frames.add(step)
        self._unsynced_frames.append(step)

    def sync(self, step: int) -> None:
        """Force a step's checkpoint to disk, after all that it relies on."""
        shared = (JOURNAL, HISTORY, ITERATIONS, frames.SERIES, frames.FOLDER, ".", "..")
        with self.writing():
            with together(self._comm):
                for number in self._unsynced_frames:
                    force_to_disk(frames.files_of(self.path, number, self._comm.rank))
            self.on_root(lambda: force_to_disk(self.path / name for name in shared))
            self._checkpoints.sync(step)
        self._unsynced_frames.clear()

    def _drop_pictures(self) -> None:
        """Delete the pictures, which show the last step of an earlier run."""
        for name in PICTURES:
            (self.path / name).unlink(missing_ok=True)

    def write_iteration(self, entry: Mapping[str, object]) -> None:
        self.on_root(lambda: append_row(self.path / ITERATIONS, entry))

    def write_summary(self, summary: dict[str, Any]) -> None:
        self.on_root(lambda: self._write_summary(summary))

    def _write_summary(self, summary: dict[str, Any]) -> None:
        replace_text(self.path / SUMMARY, json.dumps(summary, indent=2) + "\n", sync=True)
