"""The results folder of a run in progress."""

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from ..body.body import Body
from ..errors import InputError, OutputError, RenderingError
from ..fem.state import State
from ..mesh.nested import NestedMesh
from ..mesh.writer import collect, write_msh
from ..runtime.parallel import on_root, together
from . import frames, history
from .amplitude_digests import abridged
from .checkpoints import Checkpoints, is_at_finite_strain
from .files import force_to_disk, replace_text
from .history import HISTORY, ITERATIONS, JOURNAL, Row
from .ledger import Ledger
from .lock import LOCK, FolderLock
from .own_energy import check_same_energies, check_same_terms, sample_terms
from .own_files import NAMES, PICTURES, describes_job, is_foreign, start_ledger
from .record import CASE, MESH, Table
from .recovery import Recovered, holds_steps, set_aside, step_files, stored_rows
from .remeasuring import CURVE_RULE, remeasured
from .report_files import REPORT, ReportFiles
from .resuming import check_same_job, identity, with_stored_cycle, without_function_names
from .sketch import SKETCH, Sketch, as_json
from .summary import SUMMARY, UnreadableSummary, read_summary

_OTHER_RULE = "an earlier release measured force or displacement by another rule"


class Folder:
    """Writes the folder, collectively. Rank 0 writes all but the fields and checkpoints."""

    def __init__(self, path: Path, body: Body, tables: Table) -> None:
        self.path, self._comm, self._tables = path, body.comm, tables
        self._checkpoints = Checkpoints(path, body.comm)
        # Checkpoints build on the root, so that must not change. A rerun needs the user's mesh.
        root = body.formulation.of_root.problem.mesh
        self._mesh = collect(root)
        implied = body.problem.accuracy.implied
        self._identity = self._comm.bcast(
            self._mesh and identity(tables, self._mesh, implied=implied)
        )
        if isinstance(root, NestedMesh) and root.given:
            self._mesh = collect(root.given)
        self._abridged = abridged(self._identity)
        self._terms = sample_terms(body)
        self._lock, self._ledger = FolderLock(path), Ledger(path)
        self._may_hold_drawings = True
        self._unsynced_frames: list[int] = []
        self.stored_frames: set[int] = set()
        """The steps whose fields are stored."""

    def close(self) -> None:
        self._lock.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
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

    def _on_root[T](self, action: Callable[[], T]) -> T:
        def guarded() -> T:
            self._lock.check_held()
            return action()

        with self._writing():
            return on_root(self._comm, guarded)

    def claim(self, *, reuse: bool) -> bool:
        """Lock the folder, and say whether it holds results, which only `reuse` allows."""
        return self._on_root(lambda: self._claim(reuse))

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
            if not is_foreign(self.path, SUMMARY):
                return bool(read_summary(self.path))
        summary = self.path / SUMMARY
        emptied = summary.exists() and not summary.stat().st_size and (self.path / LOCK).exists()
        if emptied or step_files(self.path):
            return True
        if present := [name for name in NAMES if os.path.lexists(self.path / name)]:
            raise InputError(
                f"{self.path} is not a results folder, and a run would replace its "
                f"{present[0]}; choose another folder"
            )
        return False

    def resume(
        self,
        body: Body,
        body_on: Callable[..., Body],
        check_rows: Callable[[list[Row]], None],
        announce: Callable[[str], None],
    ) -> Recovered:
        """Read the last sound checkpoint, or raise `InputError`. Changes no file."""
        candidates = dict(self._checkpoints.candidates())
        manifests = [notes for notes in candidates.values() if notes is not None]
        for notes in manifests:
            self._check_same_job(notes)
            if (mesh := self._checkpoints.read_mesh(body, notes)) is None:
                continue
            finite = is_at_finite_strain(notes)
            if mesh is not body.nodes.mesh or finite != body.problem.model.is_finite:
                body = body_on(mesh, finite=finite)
            if state := self._checkpoints.read(body, notes):
                break
        else:
            if self._on_root(lambda: holds_steps(self.path)):
                raise InputError(
                    "it has no sound checkpoint. Its results are left as they are; run the job in "
                    "another folder, or replace them with --overwrite"
                )
            return Recovered()
        step = notes["step"]
        rows, later = self._on_root(lambda: stored_rows(self.path, manifests, step))
        check_rows(rows + later)
        if self._terms and "terms" not in notes:
            check_same_energies(body, state, notes["row"])
            announce(
                "an earlier release wrote this folder, so its Python functions were compared only "
                f"by their names and by the energies of step {step}"
            )
        for number in (number for number in candidates if number > step):
            announce(f"the checkpoint of step {number} is damaged; using step {step}")
        present = rows if notes.get("curve_rule") == CURVE_RULE else remeasured(body, state, rows)
        if present is None:
            announce(f"{_OTHER_RULE}, which the history cannot convert; its steps are solved again")
            return Recovered(later_rows=rows + later)
        return Recovered(present, later, notes["warnings"], present != rows, body, state)

    def _check_same_job(self, notes: dict[str, Any]) -> None:
        stored = with_stored_cycle(notes["job"], self.path)
        given = abridged(self._identity, stored)
        if "terms" in notes:
            check_same_job(*map(without_function_names, (stored, given)))
            check_same_terms(notes["terms"], self._terms)
        else:
            check_same_job(stored, given)

    def begin(self, found: Recovered, summary: dict[str, Any], sketch: Sketch) -> list[str]:
        """Record the job, and make the folder end at the rows that were found. Returns notices."""
        notices = self._on_root(lambda: self._begin(found, summary, sketch))
        self.stored_frames = set(self._on_root(lambda: frames.read_series(self.path)))
        self._mesh = None
        if found.remeasured and found.body and found.state:
            self._write_checkpoint(found.body, found.state, found.rows, found.notices)
        if found.rows:
            # The run that wrote these may have been killed before it forced them to disk.
            self._on_root(lambda: force_to_disk(path for _, path in frames.own_files(self.path)))
            self.sync(len(found.rows))
        return notices

    def _begin(self, found: Recovered, summary: dict[str, Any], sketch: Sketch) -> list[str]:
        rows, job = found.rows, self._job_files(sketch)
        start_ledger(self.path)
        replaced = [*job, frames.SERIES, SUMMARY, *([] if rows or found.later_rows else [HISTORY])]
        replaced += [ITERATIONS] if self._tables["output"]["iteration_log"] else []
        foreign = [name for name in replaced if is_foreign(self.path, name)]
        notices = self._history_notices(found)
        if aside := set_aside(self.path, found, foreign):
            notices.append(f"what this run replaces has been kept in {aside}")
        if found.remeasured or not rows:
            self._drop_drawings()
        self._write_summary(summary)
        self._checkpoints.drop_after(len(rows))
        history.write_history(self.path, rows)
        if not is_foreign(self.path, ITERATIONS):
            history.cut_log(self.path, len(rows))
        damaged = frames.drop_frames_after(self.path, len(rows))
        if lost := [str(step) for step in damaged if step < len(rows)]:
            notices.append(
                f"the fields of step {', '.join(lost)} are damaged, and left out of {frames.SERIES}"
            )
        for name, data in job.items():
            self._ledger.write(name, data)
        return notices

    def _job_files(self, sketch: Sketch) -> dict[str, bytes]:
        """The job's files, by name. An annotated case file stays, if it describes this job."""
        assert self._mesh is not None
        with tempfile.TemporaryDirectory() as scratch:
            write_msh(Path(scratch, MESH), self._mesh)
            files = {MESH: Path(scratch, MESH).read_bytes(), SKETCH: as_json(sketch).encode()}
        text = tomli_w.dumps(self._tables)
        return files if describes_job(self.path / CASE, text) else {CASE: text.encode(), **files}

    def _history_notices(self, found: Recovered) -> list[str]:
        rows, path = found.rows, self.path / HISTORY
        if found.remeasured:
            return [f"{_OTHER_RULE}; the stored steps have been converted to the present one"]
        stored = path.read_bytes() if len(rows) > 1 and path.exists() else b""
        # A kill may fall between the last checkpoint and its row. A gauge may have been added for
        # the last row, which changes the rows before it too.
        expected = tuple(history.as_text(each).encode() for each in (rows[:-1], rows))
        if len(rows) < 2 or stored.startswith(expected):
            return []
        return [f"{HISTORY} was incomplete or altered, and has been written anew"]

    def write_step(
        self, body: Body, state: State, rows: list[Row], notices: list[str], *, with_fields: bool
    ) -> None:
        """Store a step. The checkpoint includes the row, in case the run is killed before that
        is appended to the history."""
        step = len(rows)
        if self._may_hold_drawings:
            self._on_root(self._drop_drawings)
            self._may_hold_drawings = False
        if with_fields:
            self.write_fields(step, body, state)
        self._write_checkpoint(body, state, rows, notices)
        self._on_root(lambda: history.append_to_history(self.path, rows))
        if self._checkpoints.sync_is_due():
            self.sync(step)

    def _write_checkpoint(
        self, body: Body, state: State, rows: list[Row], notices: list[str]
    ) -> None:
        notes = {"row": rows[-1], "warnings": notices, "job": self._abridged, "terms": self._terms}
        with self._writing():
            self._checkpoints.write(
                len(rows), body, state, notes | {"journal": True, "curve_rule": CURVE_RULE}
            )

    def write_fields(self, step: int, body: Body, state: State) -> None:
        self._on_root(self._lock.check_held)
        with self._writing():
            frames.write_frame(self.path, step, frames.local_frame(body, state), self._comm)
        self.stored_frames.add(step)
        self._unsynced_frames.append(step)

    def sync(self, step: int) -> None:
        """Force a step's checkpoint to disk, after all that it relies on."""
        shared = (JOURNAL, HISTORY, ITERATIONS, frames.SERIES, frames.FOLDER, ".", "..")
        with self._writing():
            with together(self._comm):
                for number in self._unsynced_frames:
                    force_to_disk(frames.files_of(self.path, number, self._comm.rank))
            self._on_root(lambda: force_to_disk(self.path / name for name in shared))
            self._checkpoints.sync(step)
        self._unsynced_frames.clear()

    def _drop_drawings(self) -> None:
        """Delete the pictures and the report, which show an earlier run."""
        for name in PICTURES:
            self._ledger.remove(name)
        ReportFiles(self.path / REPORT).remove()

    def write_picture(self, name: str, draw: Callable[[], Any]) -> str | None:
        """Store the figure that `draw` returns on rank 0. Returns a notice if it is not stored."""

        def write() -> str | None:
            if is_foreign(self.path, name):
                return f"{name} was not drawn: the folder has a file of yours by that name"
            try:
                data = draw().png()
            except (RenderingError, ImportError) as error:
                return f"{name} was not drawn: {error}"
            self._ledger.write(name, data)
            return None

        return self._on_root(write)

    def write_iteration(self, entry: Mapping[str, object]) -> None:
        self._on_root(lambda: history.append_row(self.path / ITERATIONS, entry))

    def write_summary(self, summary: dict[str, Any]) -> None:
        self._on_root(lambda: self._write_summary(summary))

    def _write_summary(self, summary: dict[str, Any]) -> None:
        replace_text(self.path / SUMMARY, json.dumps(summary, indent=2) + "\n", sync=True)
