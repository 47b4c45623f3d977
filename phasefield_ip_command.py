"""The `phasefield-ip` command. It stands outside the package to act before the package loads."""

import ctypes
import os
import sys


def _keep_freed_memory() -> None:
    """MUMPS frees its workspace after each factorisation; glibc would have it paged in anew."""
    trim_threshold, most_mappings = -1, -4
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 2**30)
        mallopt(most_mappings, 0)


def main() -> int:
    # Ranks are the parallelism; BLAS threads on top of them fight for the same cores.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    _keep_freed_memory()
    try:
        from phasefield_ip import cli
    except ImportError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
