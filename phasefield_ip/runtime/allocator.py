"""Stopping glibc from returning freed memory to the system.

MUMPS frees its workspace after each factorisation, and would have to page it in again.
"""

import ctypes
import functools

_TRIM_THRESHOLD, _MMAP_MAX = -1, -4
"""M_TRIM_THRESHOLD and M_MMAP_MAX of malloc.h."""


@functools.cache
def keep_freed_memory() -> None:
    """Keep up to 1 GiB, and use no mmap."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_TRIM_THRESHOLD, 2**30)
        mallopt(_MMAP_MAX, 0)
