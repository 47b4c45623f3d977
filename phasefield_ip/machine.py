"""How much memory there is."""

import os
from pathlib import Path


def memory() -> int:
    """The bytes of this machine, or of this container if it has fewer."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.2g} GB" if size < 1e10 or size > 1e15 else f"{size / 1e9:,.0f} GB"
