"""Giving up the right to run programs and to change files, through Linux's Landlock.

The kernel enforces it whatever gmsh is made to do. It needs no privilege, and cannot be undone.
"""

import ctypes
import os
import struct
import sys

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
"""The numbers of the system calls, which x86, ARM and POWER share."""
_ASK_VERSION, _PATH_BENEATH, _NO_NEW_PRIVILEGES = 1, 1, 38

_WRITE_FILE, _READ_FILE, _READ_FOLDER = 1 << 1, 1 << 2, 1 << 3
_REMOVE_FILE, _MAKE_FILE, _TRUNCATE = 1 << 5, 1 << 8, 1 << 14
_RIGHTS_KNOWN = {1: 13, 2: 14}
"""How many rights on files the first versions know. Later ones know the 15 up to truncation."""
_TCP, _FIRST_WITH_TCP = 0b11, 4


def landlock_version() -> int:
    """0 where there is none: before Linux 5.13, where it is switched off, and on macOS."""
    if sys.platform != "linux":
        return 0
    try:
        return _call("syscall", _CREATE_RULESET, 0, 0, _ASK_VERSION)
    except OSError:
        return 0


def confine(folder: str) -> None:
    """From now on this thread, and all that it starts, may only read, and write in `folder`."""
    version = landlock_version()
    denied = ((1 << _RIGHTS_KNOWN.get(version, 15)) - 1) & ~(_READ_FILE | _READ_FOLDER)
    limits = struct.pack("=QQ", denied, _TCP if version >= _FIRST_WITH_TCP else 0)
    rules = _call("syscall", _CREATE_RULESET, limits, len(limits), 0)
    allowed = denied & (_WRITE_FILE | _REMOVE_FILE | _MAKE_FILE | _TRUNCATE)
    exception = struct.pack("=Qi", allowed, os.open(folder, os.O_RDONLY))
    _call("syscall", _ADD_RULE, rules, _PATH_BENEATH, exception, 0)
    _call("prctl", _NO_NEW_PRIVILEGES, 1, 0, 0, 0)
    _call("syscall", _RESTRICT_SELF, rules, 0)


def _call(function: str, *arguments: int | bytes) -> int:
    words = [ctypes.c_long(a) if isinstance(a, int) else a for a in arguments]
    result = int(getattr(ctypes.CDLL(None, use_errno=True), function)(*words))
    if result < 0:
        raise OSError(ctypes.get_errno(), f"gmsh cannot be confined: {function} failed")
    return result
