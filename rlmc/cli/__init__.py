"""The `rlmc` command, with a file for each subcommand.

Each subcommand imports the library only when it runs, so that `--help` answers at once.

run        run the study's notebooks
solve      value the store or stores in a case file
calibrate  estimate a case's price factors from a spot history
prices     show how a price file is read
value      backtest a battery on a price file
sweep      run a notebook over a grid of parameters and seeds
init       copy the study into a folder
folders    checks and settings for the subcommands that write a report
"""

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
    for stream in (sys.stdout, sys.stderr):  # A terminal may be unable to print some characters.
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
    except (ValueError, MemoryError) as error:  # The library raises these for bad input.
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
