"""The `phasefield-ip` command. It is outside the package, to set the process up before import."""

import ctypes
import gc
import sys

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
"""Parameters of glibc's `mallopt`, from malloc.h."""


def _keep_freed_memory() -> None:
    """MUMPS frees its workspace after each factorisation, and would have to page it in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_TRIM_THRESHOLD, 2**30)
        mallopt(_M_MMAP_MAX, 0)


def main() -> int:
    # The modules live as long as the process, so the garbage collector need never look at them.
    gc.disable()
    try:
        from phasefield_ip import cli
    except ImportError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        gc.freeze()
        gc.enable()
    _keep_freed_memory()
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
