"""The supervisor. It runs no user's file itself: each task gets a confined process of its own.

The request is its argument, in JSON. The answer is a line of JSON on standard output: {"result"},
{"error": a message} or {"cells": a count above the limit}. When standard input closes, however the
solver ended, it ends gmsh and removes the scratch folder.
"""

import json
import multiprocessing
import os
import resource
import shutil
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import gmsh

from .confinement import confine
from .forecast import Trial, cells_beyond, trial
from .meshing import Refusal, convert, mesh_script, save_edges
from .parts import mesh_part

_TASKS: dict[str, Callable[..., Any]] = {
    "script": mesh_script,
    "part": mesh_part,
    "convert": convert,
}
_PATIENCE = 1.0
"""The seconds before trial meshes start. A mesh that is done by then is small."""
_PROCESSES = multiprocessing.get_context("fork")


class _Job:
    """A task for gmsh, which may write only in `folder`. `then` runs after it has answered."""

    def __init__(
        self,
        request: dict[str, Any],
        folder: Path,
        task: Callable[[Any], Any],
        then: Callable[[Any], None] = lambda _: None,
    ) -> None:
        self._answers, sender = _PROCESSES.Pipe(duplex=False)

        def run() -> None:
            # A script can prompt for a value, and OpenCASCADE prints as it reads.
            for stream in range(3):
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            with suppress(ValueError):  # The user's own limit is lower.
                resource.setrlimit(resource.RLIMIT_DATA, (request["memory"],) * 2)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            if not request["confined"]:
                os.chdir(folder)
            try:
                if request["confined"]:
                    confine(str(folder))
                sender.send_bytes(json.dumps({"result": task(gmsh)}).encode())
            except Exception as error:  # gmsh raises nothing more specific
                source = "" if isinstance(error, Refusal) else "gmsh says: "
                sender.send_bytes(json.dumps({"error": f"{source}{error}"}).encode())
            else:
                then(gmsh)

        self.process = _PROCESSES.Process(target=run)
        self.process.start()
        sender.close()

    def answer(self) -> dict[str, Any]:
        self.process.join()
        try:
            return dict(json.loads(self._answers.recv_bytes()))
        except EOFError:
            status = self.process.exitcode or 0
            cause = f"status {status}; remove any Exit from the files it includes"
            cause = signal.strsignal(-status) or cause if status < 0 else cause
            return {"error": f"gmsh ended before it had saved a mesh ({cause})"}


def _first_to_end(*jobs: _Job, timeout: float | None = None) -> _Job | None:
    ready = wait([sys.stdin.fileno(), *(job.process.sentinel for job in jobs)], timeout)
    if sys.stdin.fileno() in ready:
        sys.exit()
    return next((job for job in jobs if job.process.sentinel in ready), None)


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    output = Path(request["output"])
    task = partial(_TASKS[request["task"]], output=output, **request["arguments"])
    # The edges come after the answer, so that even a crash there loses only the curves.
    job = _Job(request, output.parent, task, partial(save_edges, output=output.with_suffix(".npz")))

    def run_trial(coarsening: float, layered: bool) -> Trial | None:
        if not job.process.is_alive():
            return None
        copy = request["trial"]
        mesh = partial(trial, script=copy["script"], coarsening=coarsening, layered=layered)
        other = _Job(request, Path(copy["folder"]), mesh)
        return other.answer().get("result") if _first_to_end(job, other) is other else None

    if request["trial"] and not _first_to_end(job, timeout=_PATIENCE):
        for layered in (False, True) if request["trial"]["layers"] else (False,):
            if cells := cells_beyond(request["most_cells"], partial(run_trial, layered=layered)):
                return {"cells": cells}
    _first_to_end(job)
    return job.answer()


def _end_jobs() -> None:
    for process in _PROCESSES.active_children():
        process.kill()
        process.join()


def main() -> None:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # A batch system signals every process at once, and this one must outlast the solver.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    request = json.loads(sys.argv[1])
    try:
        answer = _answer(request)
        _end_jobs()
        print(json.dumps(answer), flush=True)
        sys.stdin.read()
    finally:
        _end_jobs()
        shutil.rmtree(request["scratch"])


if __name__ == "__main__":
    main()
