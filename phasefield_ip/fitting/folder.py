"""The folder of a fit. It keeps every run's curve, so that a stopped fit repeats none."""

import io
import json
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from mpi4py import MPI

from ..body.formulation import Formulation
from ..errors import InputError, OutputError
from ..mesh.writer import collect, write_msh
from ..problem.problem import Problem
from ..results.files import replace_text
from ..results.ledger import Ledger
from ..results.lock import FolderLock
from ..results.own_energy import check_same_terms, sample_on_stored_mesh
from ..results.record import CASE, MESH, Table
from ..results.resuming import identity, with_absent_keys
from ..results.summary import FORMAT_VERSION, SUMMARY
from ..runtime.parallel import on_root
from .target import Target
from .trial import Trial

FIT, TRIALS, PICTURE = "fit.json", "trials.json", "fit.png"

type Trials = dict[tuple[float, ...], Trial | str]
"""Each run's curve, or why there is none, by the constants' values."""


_RESULTS = (CASE, MESH, FIT, PICTURE)


def _is_empty(trials: Path) -> bool:
    try:
        return bool(json.loads(trials.read_bytes())["trials"] == [])
    except (ValueError, KeyError, TypeError):
        return False


def stored_fit(path: Path, comm: MPI.Comm) -> Table | None:
    """The job of the fit in a folder, if it has any runs. Resuming reports an unreadable one."""

    def read() -> Table | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((path / TRIALS).read_text(encoding="utf-8-sig"))
            return dict(stored["job"]) if stored["trials"] else None
        return None

    return on_root(comm, read)


class FitFolder:
    """A fit's folder. `job` has the fitted case's tables, and `aim` all else that decides a run.

    Nothing changes in it until a run has succeeded, so a refused fit leaves no trace."""

    def __init__(self, path: Path, problem: Problem, job: Table, aim: Table) -> None:
        self.path, self._comm, self._mesh = path, problem.mesh.comm, collect(problem.mesh)
        self._samples = sample_on_stored_mesh(Formulation(problem))
        same = self._mesh and identity(job, self._mesh, implied=problem.accuracy.implied) | aim
        self._job = json.loads(json.dumps(same))
        self._lock, self._ledger = FolderLock(path), Ledger(path)
        self._is_new = self._is_replaced = False

    def _on_root[T](self, action: Callable[[], T]) -> T:
        try:
            return on_root(self._comm, action)
        except OSError as error:
            raise OutputError(f"cannot write to {self.path}: {error.strerror or error}") from None

    def open(self, target: Target, *, overwrite: bool, resume: bool) -> Trials:
        return self._on_root(lambda: self._open(target, overwrite, resume))

    def _open(self, target: Target, overwrite: bool, resume: bool) -> Trials:
        is_fit = (self.path / TRIALS).exists()
        stored = (self.path / TRIALS).read_bytes() if is_fit else b""
        if not (b'"format_version"' in stored and b'"job"' in stored):
            for name in (*_RESULTS, TRIALS, SUMMARY):
                if (self.path / name).exists():
                    raise InputError(
                        f"{self.path} has a {name} and is no fit's folder; choose another"
                    )
        is_fit = is_fit and not _is_empty(self.path / TRIALS)
        if is_fit and not (overwrite or resume):
            raise InputError(
                f"{self.path} already holds a fit; pass --resume to continue it or --overwrite to "
                "replace it (resume=True or overwrite=True in Python), or name another folder"
            )
        self._is_new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock.acquire()
        trials = self._read(target) if is_fit and resume else {}
        there = [name for name in _RESULTS if (self.path / name).is_file()]
        # Where there is no ledger, the fitted case and its mesh show that a fit has ended here.
        if not self._ledger.names() and {CASE, MESH} <= set(there):
            for name in there:
                self._ledger.note(name, (self.path / name).read_bytes())
        self._check_results_are_own()
        self._is_replaced = not trials
        return trials

    def _check_results_are_own(self) -> None:
        for name in filter(self._ledger.is_foreign, _RESULTS):
            raise InputError(
                f"{self.path / name} is not as a fit wrote it; move it, or name another folder"
            )

    def _read(self, target: Target) -> Trials:
        try:
            stored = json.loads((self.path / TRIALS).read_text(encoding="utf-8-sig"))
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError(f"{self.path} has a newer format; upgrade phasefield-ip")
            job, trials = with_absent_keys(stored["job"]), {}
            for each in stored["trials"]:
                trials[tuple(each["values"])] = each.get("failure") or Trial(
                    np.array(each["points"]), np.array(each["slopes"]), each["warnings"]
                )
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path / TRIALS} cannot be read; use --overwrite") from None
        assert self._job
        check_same_terms(stored.get("terms", {}), self._samples)
        given = with_absent_keys(self._job)
        changed = [name for name in given | job if given.get(name) != job.get(name)]
        if changed == ["measured"]:
            # The measured curve only decides how far a run goes.
            return {
                values: trial
                for values, trial in trials.items()
                if isinstance(trial, str) or target.is_covered_by(trial.points)
            }
        if changed:
            raise InputError(
                f"{self.path} cannot be resumed: the job has changed in {', '.join(changed)}"
            )
        return trials

    def store(self, trials: Trials) -> None:
        self._on_root(lambda: self._write(trials))

    def _write(self, trials: Trials) -> None:
        for name in _RESULTS if self._is_replaced else ():
            self._ledger.remove(name)
        self._is_replaced = False
        entries = [
            {"values": values, **({"failure": trial} if isinstance(trial, str) else vars(trial))}
            for values, trial in trials.items()
        ]
        content = {"format_version": FORMAT_VERSION, "job": self._job, "trials": entries}
        content["terms"] = self._samples
        replace_text(self.path / TRIALS, json.dumps(content, default=np.ndarray.tolist), sync=True)

    def finish(self, summary: Mapping[str, Any], fitted: Table, plot: Callable[[], Any]) -> None:
        def write() -> None:
            assert self._mesh
            picture = io.BytesIO()
            plot().savefig(picture, format="png")
            with tempfile.TemporaryDirectory() as scratch:
                write_msh(mesh := Path(scratch, MESH), self._mesh)
                contents = {CASE: tomli_w.dumps(fitted).encode(), MESH: mesh.read_bytes()}
            contents[FIT] = (json.dumps(summary, indent=2) + "\n").encode()
            self._check_results_are_own()
            for name, content in (contents | {PICTURE: picture.getvalue()}).items():
                self._ledger.write(name, content)

        self._on_root(write)

    def close(self) -> None:
        self._lock.close()
        if self._is_new and not (self.path / TRIALS).exists():
            with suppress(OSError):
                self.path.rmdir()
