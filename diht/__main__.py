"""The `diht` command."""

import sys


def main() -> None:
    try:
        from diht.cli.app import run_command_line

        sys.exit(run_command_line())
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    main()
