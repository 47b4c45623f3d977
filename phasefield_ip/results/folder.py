"""The results folder of a run in progress."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from mpi4py import MPI

from ..errors import InputError
from ..mesh.mesh import Mesh
from ..mesh.writer import collect, write_msh
from ..parallel import on_root
from . import frames
from .files import replace_text, replacing
from .history import Row, append_row
from .record import MESH, Table
from .summary import SUMMARY, read_summary

CASE, HISTORY, ITERATIONS = "case.toml", "history.csv", "iterations.csv"

_OWN_FILES = (CASE, MESH, HISTORY, ITERATIONS, frames.SERIES, "force.png", "damage.png", SUMMARY)
_OWN_FRAMES = re.compile(r"step-\d+(-\d+\.vtu|\.pvtu)")


class Folder:
    """Every method is collective; rank 0 writes all but the fields."""

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self.path, self._comm = path, comm

    def claim(self, *, overwrite: bool) -> None:
        on_root(self._comm, lambda: self._claim(overwrite))

    def _claim(self, overwrite: bool) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"the results folder {self.path} cannot be made: {error}") from None
        present = [name for name in _OWN_FILES if (self.path / name).exists()]
        if not present:
            return
        try:
            read_summary(self.path)
        except InputError:
            raise InputError(
                f"{self.path} is not a results folder, and a run would replace its {present[0]}; "
                "choose another folder"
            ) from None
        if not overwrite:
            raise InputError(
                f"{self.path} already holds results; choose another folder, or pass --overwrite "
                "(overwrite=True in Python)"
            )
        for file in (self.path / frames.FOLDER).glob("*"):
            if _OWN_FRAMES.fullmatch(file.name):
                file.unlink()
        for name in present:
            (self.path / name).unlink()

    def write_job(self, tables: Table, mesh: Mesh) -> None:
        data = collect(mesh)

        def write() -> None:
            assert data is not None
            replace_text(self.path / CASE, tomli_w.dumps(tables))
            with replacing(self.path / MESH) as draft:
                write_msh(draft, data)

        on_root(self._comm, write)

    def write_summary(self, summary: dict[str, Any]) -> None:
        text = json.dumps(summary, indent=2) + "\n"
        on_root(self._comm, lambda: replace_text(self.path / SUMMARY, text))

    def write_row(self, row: Row) -> None:
        on_root(self._comm, lambda: append_row(self.path / HISTORY, row))

    def write_iteration(self, entry: Mapping[str, object]) -> None:
        on_root(self._comm, lambda: append_row(self.path / ITERATIONS, entry))

    def write_frame(self, step: int, frame: frames.Frame) -> None:
        frames.write_frame(self.path, step, frame, self._comm)
