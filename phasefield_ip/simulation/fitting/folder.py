"""The folder of a fit. It keeps every run's curve, so that a stopped fit repeats none."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...errors import InputError, OutputError
from ...mesh.mesh import Mesh
from ...mesh.writer import collect, write_msh
from ...results.files import replace_text, replacing
from ...results.lock import FolderLock
from ...results.record import CASE, MESH, Table
from ...results.resuming import identity
from ...results.summary import FORMAT_VERSION, SUMMARY
from ...runtime.parallel import on_root
from .trial import Trial

FIT, TRIALS, PICTURE = "fit.json", "trials.json", "fit.png"

type Trials = dict[tuple[float, ...], Trial | str]
"""By the constants' values: the curve, or why there is none."""


class FitFolder:
    """`job` has the tables of the case that is fitted, and `aim` all else that decides a run."""

    def __init__(self, path: Path, mesh: Mesh, job: Table, aim: Table) -> None:
        self.path, self._comm, self._mesh = path, mesh.comm, collect(mesh)
        self._job = self._mesh and json.loads(json.dumps(identity(job, self._mesh) | aim))
        self._lock = FolderLock(path)

    def _on_root[T](self, action: Callable[[], T]) -> T:
        try:
            return on_root(self._comm, action)
        except OSError as error:
            raise OutputError(f"cannot write to {self.path}: {error.strerror or error}") from None

    def open(self, *, overwrite: bool, resume: bool) -> Trials:
        return self._on_root(lambda: self._open(overwrite, resume))

    def _open(self, overwrite: bool, resume: bool) -> Trials:
        is_fit = (self.path / TRIALS).exists()
        for name in () if is_fit else (CASE, MESH, FIT, PICTURE, SUMMARY):
            if (self.path / name).exists():
                raise InputError(f"{self.path} has a {name} and is no fit's folder; choose another")
        if is_fit and not (overwrite or resume):
            raise InputError(
                f"{self.path} already holds a fit; pass --resume to continue it or --overwrite to "
                "replace it (resume=True or overwrite=True in Python), or name another folder"
            )
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock.acquire()
        trials = self._read() if is_fit and resume else {}
        self._lock.hold()
        self._write(trials)
        for name in () if trials else (FIT, PICTURE):
            (self.path / name).unlink(missing_ok=True)
        return trials

    def _read(self) -> Trials:
        try:
            stored = json.loads((self.path / TRIALS).read_text(encoding="utf-8-sig"))
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError(f"{self.path} has a newer format; upgrade phasefield-ip")
            job, trials = stored["job"], {}
            for each in stored["trials"]:
                trials[tuple(each["values"])] = each.get("failure") or Trial(
                    np.array(each["points"]), np.array(each["slopes"]), each["warnings"]
                )
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path / TRIALS} cannot be read; use --overwrite") from None
        assert self._job
        if changed := [name for name in self._job | job if self._job.get(name) != job.get(name)]:
            raise InputError(
                f"{self.path} cannot be resumed: the job has changed in {', '.join(changed)}"
            )
        return trials

    def store(self, trials: Trials) -> None:
        self._on_root(lambda: self._write(trials))

    def _write(self, trials: Trials) -> None:
        entries = [
            {"values": values, **({"failure": trial} if isinstance(trial, str) else vars(trial))}
            for values, trial in trials.items()
        ]
        content = {"format_version": FORMAT_VERSION, "job": self._job, "trials": entries}
        replace_text(self.path / TRIALS, json.dumps(content, default=np.ndarray.tolist), sync=True)

    def finish(self, summary: Mapping[str, Any], fitted: Table, plot: Callable[[], Any]) -> None:
        def write() -> None:
            assert self._mesh
            replace_text(self.path / CASE, tomli_w.dumps(fitted))
            with replacing(self.path / MESH) as draft:
                write_msh(draft, self._mesh)
            replace_text(self.path / FIT, json.dumps(summary, indent=2) + "\n", sync=True)
            plot().savefig(self.path / PICTURE)

        self._on_root(write)

    def close(self) -> None:
        self._lock.close()
