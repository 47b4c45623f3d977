"""The `phasefield-ip` command. It is outside the package, to set the process up before import."""

import os
import sys


def main() -> int:
    # The solver is parallel through MPI; BLAS threads would compete with the ranks for cores.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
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
