"""The `fdjax` command."""

import signal
import sys


def main() -> None:
    try:
        from fdjax.cli.main import main as run
    except KeyboardInterrupt:  # before the command has its own answer to Ctrl-C
        sys.exit(128 + signal.SIGINT)
    run()


if __name__ == "__main__":
    main()
