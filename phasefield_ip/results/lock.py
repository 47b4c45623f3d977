"""Keeping a second run out of a results folder, also one on another node.

`flock` guards one machine exactly, and ends with its process. It may not reach other nodes
(Lustre's `localflock`, NFS's `local_lock`), so a run also keeps a file that says who it is, and
renews that file's time as a heartbeat.
"""

import fcntl
import json
import os
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, OutputError

LOCK, HOLDER = ".lock", ".running"

_HEARTBEAT = 10.0
"""Seconds between heartbeats: rare enough not to trouble a cluster's metadata server."""

_HEARTBEAT_TIMEOUT = 600.0
"""Seconds with no heartbeat after which a run is taken for dead. A large factorisation holds the
heartbeat up for minutes, and the clocks of two nodes may differ."""


class FolderLock:
    """A lock that one rank uses. Closing it before `hold` leaves the folder as it was."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._file = folder, folder / HOLDER
        self._own = {"host": socket.gethostname(), "boot": _boot_id(), "pid": os.getpid()}
        self._cleanup = ExitStack()
        self._has_flock = self._is_owner = False

    def acquire(self) -> None:
        """Raises `InputError` if another run has the folder."""
        path = self._folder / LOCK
        existed = path.exists()
        file = self._cleanup.enter_context(path.open("a"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._has_flock = True
        except BlockingIOError:
            raise InputError(f"another run is writing to {self._folder}") from None
        except OSError:
            pass  # Some cluster file systems have no locks.
        if not existed:
            self._cleanup.callback(self._remove_unused, path)
        self._check_free()

    def hold(self) -> None:
        """Tell other nodes that this run writes here."""
        if self._check_free():
            self._file.unlink(missing_ok=True)
        try:
            with self._file.open("x", encoding="utf-8") as file:
                json.dump(self._own, file)
        except FileExistsError:
            raise InputError(f"another run is writing to {self._folder}") from None
        self._is_owner, ended = True, threading.Event()
        self._cleanup.callback(self._release)
        self._cleanup.callback(ended.set)
        threading.Thread(target=self._beat, args=(ended,), daemon=True).start()

    def check_held(self) -> None:
        """A run that was suspended for long may wake to find that another has its folder."""
        if self._is_owner and (holder := self._holder()) and holder != self._own:
            raise OutputError(
                f"another run has taken over {self._folder}: process {holder['pid']} on "
                f"{holder['host']}. This one stops, and writes no more"
            )

    def close(self) -> None:
        self._cleanup.close()

    def _check_free(self) -> bool:
        """Returns whether a dead run has left its file behind."""
        holder = self._holder()
        if holder is None and not self._file.exists():
            return False
        if holder is None:
            # A crash may leave the file cut short, or filled with zeros.
            if not b'{"host"'.startswith(self._file.read_bytes().strip(b"\0")[:7]):
                raise InputError(
                    f"a run would replace {self._file}; move it, or name another folder"
                )
            return True
        silent = max(time.time() - self._file.stat().st_mtime, 0)
        # Containers on one machine differ in their host names, and share the kernel's locks.
        same_kernel = holder["boot"] and holder["boot"] == self._own["boot"]
        if same_kernel or holder["host"] == self._own["host"]:
            dead = self._has_flock or not _is_running(holder["pid"])
        else:
            dead = False
        if dead or silent > _HEARTBEAT_TIMEOUT:
            return True
        raise InputError(
            f"another run is writing to {self._folder}: process {holder['pid']} on "
            f"{holder['host']}, last seen {silent:.0f} s ago. Wait for it, or stop it. If it was "
            f"killed, remove {self._file}, or try again in {_HEARTBEAT_TIMEOUT - silent:.0f} s"
        )

    def _holder(self) -> dict[str, Any] | None:
        try:
            stored = json.loads(self._file.read_text(encoding="utf-8"))
            return {"host": stored["host"], "boot": stored.get("boot"), "pid": int(stored["pid"])}
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _beat(self, ended: threading.Event) -> None:
        while not ended.wait(_HEARTBEAT):
            with suppress(OSError):
                os.utime(self._file)

    def _remove_unused(self, path: Path) -> None:
        if not self._is_owner:
            path.unlink(missing_ok=True)

    def _release(self) -> None:
        if self._holder() == self._own:
            with suppress(OSError):
                self._file.unlink()


def _boot_id() -> str | None:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # Signal 0 only asks whether the process exists.
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
