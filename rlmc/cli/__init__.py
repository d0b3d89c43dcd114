"""The `rlmc` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import argparse
import io
import signal
import sys
import warnings
from collections.abc import Sequence

from rlmc.cli import calibrate, init, prices, run, solve, sweep, value
from rlmc.study.errors import StudyError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):  # a terminal may lack ±, or a name from a file
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"rlmc: {text}", file=sys.stderr)
            arguments.command(arguments)
    except StudyError as error:
        print(f"rlmc: {error}", file=sys.stderr)
        return error.status
    except (ValueError, MemoryError) as error:  # the library's word for bad input
        print(f"rlmc: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"rlmc: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("rlmc: interrupted.", file=sys.stderr)
        return 128 + signal.SIGINT
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rlmc", description="Regress-later Monte Carlo for inventory control."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (run, solve, calibrate, prices, value, sweep, init):
        module.add(commands)
    return parser
