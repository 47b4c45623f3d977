"""Keeping a second run out of a results folder, also one on another node.

A file lock guards one machine exactly, and ends with its process. It may not reach other nodes
(Lustre's `localflock`, NFS's `local_lock`), so a run also names itself in a file, whose time it
renews as a heartbeat.
"""

import json
import os
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import filelock

from ..errors import InputError, OutputError

LOCK, HOLDER = ".lock", ".running"

_HEARTBEAT = 10.0
"""Seconds between heartbeats: rare enough not to trouble a cluster's metadata server."""
_HEARTBEAT_TIMEOUT = 600.0
"""Seconds with no heartbeat after which a run is taken for dead. A large factorisation holds the
heartbeat up for minutes, and the clocks of two nodes may differ."""
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
"""The kernel's identity. Containers on one machine share it and its locks, but not a host name."""


class FolderLock:
    """A lock that one rank uses. It leaves no file of its own behind when it is closed."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._file, self._cleanup = folder, folder / HOLDER, ExitStack()
        boot = _BOOT_ID.read_text().strip() if _BOOT_ID.exists() else socket.gethostname()
        self._own = {"host": socket.gethostname(), "boot": boot, "pid": os.getpid()}
        self._is_held = False

    def acquire(self) -> None:
        """Take the lock, or raise `InputError` if another run has the folder."""
        try:
            self._clear_dead_holder(has_lock=self._lock_this_machine())
            with self._file.open("x", encoding="utf-8") as file:
                json.dump(self._own, file)
        except (filelock.Timeout, FileExistsError):
            raise InputError(f"another run is writing to {self._folder}") from None
        self._is_held, ended = True, threading.Event()
        self._cleanup.callback(ended.set)
        threading.Thread(target=self._beat, args=(ended,), daemon=True).start()

    def check_held(self) -> None:
        """Raise `OutputError` if another run has taken the folder while this one was suspended."""
        if self._is_held and (holder := self._holder()) and holder != self._own:
            raise OutputError(
                f"another run has taken over {self._folder}: process {holder['pid']} on "
                f"{holder['host']}. This one stops, and writes no more"
            )

    def close(self) -> None:
        with suppress(OSError), self._cleanup:
            if self._is_held and self._holder() == self._own:
                self._file.unlink()

    def _lock_this_machine(self) -> bool:
        """Take the file lock. Returns False on a file system that gives no locks."""
        path = self._folder / LOCK
        is_new, has_lock = not path.exists(), True
        # Its soft lock would never expire after a kill on another node.
        lock = filelock.FileLock(path, blocking=False, thread_local=False, fallback_to_soft=False)
        try:
            self._cleanup.enter_context(lock)
        except filelock.Timeout:
            raise
        except OSError:
            has_lock = False
        if is_new:
            self._cleanup.callback(path.unlink, missing_ok=True)
        return has_lock

    def _clear_dead_holder(self, *, has_lock: bool) -> None:
        if holder := self._holder():
            ran_here = any(holder[key] == self._own[key] for key in ("boot", "host"))
            is_dead = ran_here and (has_lock or not _is_running(holder["pid"]))
            silent = max(time.time() - self._file.stat().st_mtime, 0)
            if silent <= _HEARTBEAT_TIMEOUT and not is_dead:
                raise InputError(
                    f"another run is writing to {self._folder}: process {holder['pid']} on "
                    f"{holder['host']}, last seen {silent:.0f} s ago. Wait for it, or stop it. If "
                    f"it was killed, remove {self._file}, or try again in "
                    f"{_HEARTBEAT_TIMEOUT - silent:.0f} s"
                )
        elif not self._file.exists():
            return
        # A crash may leave the file cut short, or filled with zeros.
        elif not b'{"host"'.startswith(self._file.read_bytes().strip(b"\0")[:7]):
            raise InputError(f"a run would replace {self._file}; move it, or name another folder")
        self._file.unlink(missing_ok=True)

    def _holder(self) -> dict[str, Any] | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self._file.read_bytes())
            return {"host": stored["host"], "boot": stored.get("boot"), "pid": int(stored["pid"])}
        return None

    def _beat(self, ended: threading.Event) -> None:
        while not ended.wait(_HEARTBEAT):
            with suppress(OSError):
                os.utime(self._file)


def _is_running(pid: int) -> bool:
    try:
        with suppress(PermissionError):
            os.kill(pid, 0)  # Signal 0 only asks whether the process exists.
    except ProcessLookupError:
        return False
    return True
