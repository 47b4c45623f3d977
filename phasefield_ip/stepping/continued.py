"""A stored run goes on as it began, also where a new run would be refused or read otherwise."""

import tomllib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import InputError
from ..problem.model import Unstated
from ..problem.problem import Problem
from ..problem.reference_points import DeckPlaces
from ..results.checkpoints import Checkpoints
from ..results.record import CASE
from ..results.recovery import holds_steps
from ..results.summary import UnreadableSummary, read_summary
from ..runtime.parallel import on_root


def stored_job(folder: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    """The job of the folder's latest sound checkpoint. Resuming reports an unreadable folder."""
    with suppress(OSError, InputError):
        candidates = Checkpoints(folder, comm).candidates()
        return next((notes["job"] for _, notes in candidates if notes), None)
    return None


def as_begun(problem: Problem, folder: Path) -> Problem:
    """The problem to resume a folder with. Its job is still compared with the stored one.

    The folder's warnings say what of a deck its run passed over.
    """
    mesh, model, boundaries = problem.mesh, problem.model, problem.boundaries
    if (stored := on_root(mesh.comm, lambda: _stored(folder))) is None:
        return problem
    warned, tables = stored
    annotations = replace(mesh.annotations, accepted=True)
    for key in ("plane", "thickness"):
        if f"to follow the file, set {key}" in warned and isinstance(getattr(model, key), Unstated):
            model = replace(model, **{key: tables.get("model", {}).get(key, getattr(model, key))})
    if "is ignored; only the mesh is read" in warned:
        implied = list(map(DeckPlaces(mesh).free_grip, annotations.couplings))
        count = len(tables.get("boundary", ()))
        boundaries = [b for i, b in enumerate(boundaries) if i < count or b not in implied]
        annotations = replace(annotations, couplings=())
    mesh = replace(mesh, annotations=annotations)
    return replace(problem, mesh=mesh, model=model, boundaries=boundaries)


def _stored(folder: Path) -> tuple[str, dict[str, Any]] | None:
    """The warnings and the case of a folder that holds steps. Resuming mends damaged files."""
    warnings, tables = [], {}
    with suppress(OSError, UnreadableSummary, ValueError):
        if not holds_steps(folder):
            return None
        warnings = read_summary(folder).get("warnings", [])
        tables = tomllib.loads((folder / CASE).read_text(encoding="utf-8"))
    return "\n".join(warnings), tables
