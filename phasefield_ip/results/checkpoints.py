"""The state after a step, in a form that any number of ranks can read.

A checkpoint is one `.npz` file of plain arrays for each rank, and a `.json` file, written last,
that marks the checkpoint as complete (its manifest).
"""

import json
import os
import re
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..body.body import Body
from ..errors import InputError
from ..fem.edge_modes import EDGE_MODES
from ..fem.nodes import Nodes
from ..fem.state import State
from ..fem.variables import Point
from ..mesh.mesh import Mesh
from ..mesh.nested import NestedMesh
from ..mesh.nested_cells import completed
from ..runtime.parallel import Indices, anywhere, on_root, together
from .files import force_to_disk, replacing
from .summary import FORMAT_VERSION

FOLDER = "checkpoints"
_OWN_FILE = re.compile(r"(?:\.draft-)?step-(\d{6,})(?:-\d+\.npz|\.json)")

_SYNC_INTERVAL = 30.0
"""Seconds between checkpoints that are forced to disk. Forcing each one would slow quick steps,
and this interval limits the work lost if the machine crashes."""

_FINITE = "finite_strain"

_SCALARS = ("load", "largest_load", "time", "time_step", "work", "conjugate_force")
_LISTS = ("factors", "factor_rates", "rotations")

_READ_ERRORS = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


def own_files(folder: Path) -> list[tuple[int, Path]]:
    """The checkpoint files of a results folder, each with its step."""
    paths = (folder / FOLDER).glob("*")
    return [(int(match[1]), path) for path in paths if (match := _OWN_FILE.fullmatch(path.name))]


def is_at_finite_strain(notes: dict[str, Any]) -> bool:
    return bool(notes.get(_FINITE))


def _arrays(body: Body, state: State) -> dict[str, Point]:
    """The state's arrays under their stored names, by what their rows are."""
    increments = {f"{name}_changes": values for name, values in state.increments.items()}
    arrays: dict[str, Point] = {"node": state.fields | increments, "cell": {}}
    for variable in body.formulation.history_variables:
        kind = "node" if variable.location == "nodes" else "cell"
        arrays[kind][variable.name] = state.history[variable.name]
    for name, values in state.cycle_start.items():
        arrays["node" if name in arrays["node"] else "cell"][f"{name}_at_cycle_start"] = values
    modes = (f"{EDGE_MODES}{suffix}" for suffix in ("", "_changes", "_at_cycle_start"))
    on_edges = {name: arrays["node"].pop(name) for name in modes if name in arrays["node"]}
    if body.nodes.edges.exist:
        arrays["edge"] = on_edges
    return arrays


def _input_numbers(nodes: Nodes, kind: str) -> Indices:
    """The numbers of the nodes or cells in the input mesh, the same on any number of ranks."""
    if kind == "edge":
        return nodes.edges.input_numbers
    return nodes.input_numbers if kind == "node" else nodes.cell_numbers


class Checkpoints:
    """A folder's checkpoints. It keeps the last two, and the last that was forced to disk."""

    def __init__(self, folder: Path, comm: MPI.Comm) -> None:
        self._folder, self._comm = folder / FOLDER, comm
        self._synced_step, self._synced_at = 0, time.monotonic()

    def sync_is_due(self) -> bool:
        late = time.monotonic() - self._synced_at > _SYNC_INTERVAL
        return bool(self._comm.bcast(late or not self._synced_step))

    def sync(self, step: int) -> None:
        """Force a checkpoint to disk. All that it relies on must be there already."""
        with together(self._comm):
            own = self._comm.rank, self._comm.size + self._comm.rank
            pieces = [self._piece(step, number) for number in own]
            if self._comm.rank == 0:
                # A run on more ranks may have written it.
                pieces = [path for number, path in own_files(self._folder.parent) if number == step]
            force_to_disk([*pieces, self._folder])
        self._synced_step, self._synced_at = step, time.monotonic()
        on_root(self._comm, lambda: self._drop_before(step - 1))

    def write(self, step: int, body: Body, state: State, notes: dict[str, Any]) -> None:
        nodes, comm = body.nodes, self._comm
        arrays: dict[str, Any] = {}
        counts = {"node": nodes.owned, "cell": nodes.owned_cells, "edge": nodes.edges.owned}
        for kind, values in _arrays(body, state).items():
            owned = counts[kind]
            arrays[kind] = _input_numbers(nodes, kind)[:owned]
            arrays |= {f"{kind}.{name}": array[:owned] for name, array in values.items()}
        numbers = {name: getattr(state, name) for name in _SCALARS}
        numbers["load_changes"] = list(state.load_increments)
        numbers |= {name: list(getattr(state, name)) for name in _LISTS}
        numbers |= {"cycle_start": list(state.cycle_start)} if state.cycle_start else {}
        numbers |= {"pace": state.pace} if state.pace else {}
        notes = notes | ({_FINITE: True} if body.problem.model.is_finite else {})
        pieces, mesh = {comm.rank: arrays}, nodes.mesh
        if isinstance(mesh, NestedMesh):
            # What tells an adapted mesh from its root is one more piece for each rank.
            notes = notes | {"mesh": comm.size, "mesh_pieces": comm.size}
            notes["nodes"] = nodes.index_map.size_global
            pieces[comm.size + comm.rank] = mesh.as_arrays()
        with together(comm):
            self._folder.mkdir(exist_ok=True)
            for number, content in pieces.items():
                with replacing(self._piece(step, number)) as draft, draft.open("wb") as file:
                    np.savez(file, **content)

        def publish() -> None:
            content = {"step": step, "pieces": comm.size, "numbers": numbers, **notes}
            text = json.dumps(content)
            sealed = {"format_version": FORMAT_VERSION, "crc32": zlib.crc32(text.encode())}
            with replacing(self._manifest(step)) as draft:
                draft.write_text(json.dumps(sealed | {"content": content}), encoding="utf-8")
            self._drop_before(step - 1)

        on_root(comm, publish)

    def drop_after(self, step: int) -> None:
        """Delete the checkpoints of later steps. Call it on one rank only."""
        self._drop(lambda number: number > step)

    def _drop_before(self, step: int) -> None:
        self._drop(lambda number: number < step and number != self._synced_step)

    def _drop(self, unwanted: Callable[[int], bool]) -> None:
        """Delete the manifests first, so that a half-deleted checkpoint never looks complete."""
        files = [path for step, path in own_files(self._folder.parent) if unwanted(step)]
        for path in sorted(files, key=lambda path: path.suffix != ".json"):
            path.unlink()

    def candidates(self) -> Iterator[tuple[int, dict[str, Any] | None]]:
        """Each step that has a checkpoint, the latest first, with its notes unless damaged."""
        names = on_root(self._comm, self._names)
        steps = [int(m[1]) for name in names if (m := re.fullmatch(r"step-(\d{6,})\.json", name))]
        for step in sorted(steps, reverse=True):
            yield step, on_root(self._comm, lambda step=step: self._notes(step))  # type: ignore[misc]

    def read_mesh(self, body: Body, notes: dict[str, Any]) -> Mesh | None:
        """A checkpoint's mesh, given any body of the same job. None if it is damaged."""
        if not body.problem.refines:
            return body.nodes.mesh
        root, comm = body.formulation.of_root.problem.mesh, self._comm
        assert isinstance(root, NestedMesh)
        if "mesh" not in notes:
            return root.given
        pieces, sound = [], False
        with suppress(*_READ_ERRORS, NotImplementedError):
            for number in range(comm.rank, notes.get("mesh_pieces", 1), comm.size):
                with np.load(self._piece(notes["step"], notes["mesh"] + number)) as arrays:
                    pieces.append(completed(arrays))
            sound = True
        if anywhere(comm, not sound):
            return None
        root = root.given if isinstance(root.given, NestedMesh) else root
        return root.with_arrays(pieces, notes["nodes"])

    def read(self, body: Body, notes: dict[str, Any]) -> State | None:
        """The state of a checkpoint, or None if its arrays are damaged."""
        state, sound = body.initial_state(), True
        known, names = state.fields | state.history, notes["numbers"].get("cycle_start", ())
        state = replace(state, cycle_start={name: known[name].copy() for name in names})
        parts = _arrays(body, state)
        numbers = {kind: _input_numbers(body.nodes, kind) for kind in parts}
        filled = {kind: np.zeros(len(numbers[kind]), dtype=bool) for kind in parts}
        try:
            for rank in range(notes["pieces"]):
                with np.load(self._piece(notes["step"], rank), allow_pickle=False) as piece:
                    for kind, values in parts.items():
                        shared = np.intersect1d(numbers[kind], piece[kind], return_indices=True)
                        _, mine, theirs = shared
                        filled[kind][mine] = True
                        for name, array in values.items():
                            stored = piece[f"{kind}.{name}"]
                            # An earlier release had one κ and one dilatation for all materials.
                            # Each of them starts from that.
                            shape = (len(stored), *array.shape[1:-1], -1 if stored.size else 1)
                            array[mine] = stored.reshape(shape)[theirs]
        except (*_READ_ERRORS, NotImplementedError):
            sound = False
        if anywhere(self._comm, not sound or not all(mask.all() for mask in filled.values())):
            return None
        # Where no time is stored, it was the load.
        given = notes["numbers"]
        stored = {"time": abs(given["load"]), "time_step": abs(given["load_changes"][0])} | given
        scalars = {name: stored[name] for name in _SCALARS}
        scalars |= {name: tuple(stored.get(name, ())) for name in _LISTS}
        scalars["pace"] = stored.get("pace", {})
        return replace(state, load_increments=tuple(stored["load_changes"]), **scalars)

    def _notes(self, step: int) -> dict[str, Any] | None:
        try:
            sealed = json.loads(self._manifest(step).read_text(encoding="utf-8"))
            newer = sealed["format_version"] > FORMAT_VERSION
            sound = newer or zlib.crc32(json.dumps(sealed["content"]).encode()) == sealed["crc32"]
        except _READ_ERRORS:
            return None
        if newer:
            raise InputError(f"{self._manifest(step)} has a newer format; upgrade phasefield-ip")
        return dict(sealed["content"]) if sound else None

    def _names(self) -> list[str]:
        return [entry.name for entry in os.scandir(self._folder)] if self._folder.is_dir() else []

    def _piece(self, step: int, rank: int) -> Path:
        return self._folder / f"step-{step:06d}-{rank}.npz"

    def _manifest(self, step: int) -> Path:
        return self._folder / f"step-{step:06d}.json"
