"""The `phasefield-ip` command. It is outside the package, to set the process up before import."""

import gc
import sys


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
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
