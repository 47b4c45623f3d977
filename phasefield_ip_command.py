"""The `phasefield-ip` command. It stands outside the package to act before the package loads."""

import os
import sys


def main() -> int:
    # Ranks are the parallelism; BLAS threads on top of them fight for the same cores.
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
