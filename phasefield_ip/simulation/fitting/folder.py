"""The folder of a fit. It keeps every run's curve, so that a stopped fit repeats none."""

import hashlib
import io
import json
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...errors import InputError, OutputError
from ...mesh.mesh import Mesh
from ...mesh.writer import collect, write_msh
from ...results.files import replace_text, replacing
from ...results.lock import LOCK, FolderLock
from ...results.record import CASE, MESH, Table
from ...results.resuming import identity
from ...results.summary import FORMAT_VERSION, SUMMARY
from ...runtime.parallel import on_root
from .target import Target
from .trial import Trial

FIT, TRIALS, PICTURE = "fit.json", "trials.json", "fit.png"

type Trials = dict[tuple[float, ...], Trial | str]
"""By the constants' values: the curve, or why there is none."""


_RESULTS = (CASE, MESH, FIT, PICTURE)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _stored(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / TRIALS).read_text(encoding="utf-8-sig")))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _own_files(folder: Path) -> dict[str, list[str]]:
    """The digests of the results that a fit has written here. Raises `InputError` if other files
    have their names."""
    there = {name: (folder / name).read_bytes() for name in _RESULTS if (folder / name).exists()}
    digests = {name: [_digest(content)] for name, content in there.items()}
    trials = (folder / TRIALS).read_bytes() if (folder / TRIALS).exists() else b""
    names = [name for name in (*there, TRIALS, SUMMARY) if (folder / name).exists()]
    if names and not (b'"format_version"' in trials and b'"job"' in trials):
        raise InputError(f"{folder} has a {names[0]} and is no fit's folder; choose another")
    # Where no digests are listed, the fitted case and its mesh show that a fit has ended here.
    written = _stored(folder).get("written", digests if {CASE, MESH} <= set(there) else {})
    for name, (digest,) in digests.items():
        if digest not in written.get(name, ()):
            raise InputError(
                f"{folder / name} is not as a fit wrote it; move it, or name another folder"
            )
    return digests


def write_own(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Their digests are stored first, so that a fit which is killed here still knows its files."""
    written = _own_files(folder)
    for name, content in contents.items():
        written.setdefault(name, []).append(_digest(content))
    replace_text(folder / TRIALS, json.dumps(_stored(folder) | {"written": written}), sync=True)
    for name, content in contents.items():
        with replacing(folder / name, sync=True) as draft:
            draft.write_bytes(content)


class FitFolder:
    """`job` has the tables of the case that is fitted, and `aim` all else that decides a run.

    Nothing changes in the folder until a run has succeeded, so a refused fit leaves no trace."""

    def __init__(self, path: Path, mesh: Mesh, job: Table, aim: Table) -> None:
        self.path, self._comm, self._mesh = path, mesh.comm, collect(mesh)
        self._job = self._mesh and json.loads(json.dumps(identity(job, self._mesh) | aim))
        self._lock = FolderLock(path)
        self._is_new = self._is_replaced = False
        self._written: dict[str, list[str]] = {}

    def _on_root[T](self, action: Callable[[], T]) -> T:
        try:
            return on_root(self._comm, action)
        except OSError as error:
            raise OutputError(f"cannot write to {self.path}: {error.strerror or error}") from None

    def open(self, target: Target, *, overwrite: bool, resume: bool) -> Trials:
        return self._on_root(lambda: self._open(target, overwrite, resume))

    def _open(self, target: Target, overwrite: bool, resume: bool) -> Trials:
        self._written = _own_files(self.path)
        is_fit = (self.path / TRIALS).exists() and _stored(self.path).get("trials") != []
        if is_fit and not (overwrite or resume):
            raise InputError(
                f"{self.path} already holds a fit; pass --resume to continue it or --overwrite to "
                "replace it (resume=True or overwrite=True in Python), or name another folder"
            )
        self._is_new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock.acquire()
        trials = self._read(target) if is_fit and resume else {}
        self._lock.hold()
        self._is_replaced = not trials
        return trials

    def _read(self, target: Target) -> Trials:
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
        changed = [name for name in self._job | job if self._job.get(name) != job.get(name)]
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
        if self._is_replaced:
            for name in _own_files(self.path):
                (self.path / name).unlink()
            self._is_replaced, self._written = False, {}
        entries = [
            {"values": values, **({"failure": trial} if isinstance(trial, str) else vars(trial))}
            for values, trial in trials.items()
        ]
        content: Table = {"format_version": FORMAT_VERSION, "job": self._job, "trials": entries}
        content["written"] = self._written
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
            write_own(self.path, contents | {PICTURE: picture.getvalue()})

        self._on_root(write)

    def close(self) -> None:
        self._lock.close()
        if self._is_new and not (self.path / TRIALS).exists():
            with suppress(OSError):
                (self.path / LOCK).unlink(missing_ok=True)
                self.path.rmdir()
