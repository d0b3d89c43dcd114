"""The `rlmc` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import argparse
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from rlmc.study._errors import InputError, StudyError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        arguments.command(arguments)
    except StudyError as error:
        print(f"rlmc: {error}", file=sys.stderr)
        return error.status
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
    run = commands.add_parser(
        "run",
        help="run the study's notebooks",
        description="Run notebooks, and gather their figures, tables and claims in one folder.",
        epilog="example: rlmc run 06 --params quick",
    )
    run.add_argument(
        "notebooks", nargs="*", metavar="NOTEBOOK", help="a number, name or path (default: all)"
    )
    run.add_argument(
        "--params",
        default="paper",
        metavar="paper|quick|PATH",
        help="a set under params/, a folder of NOTEBOOK.yaml files, or one file (default: paper)",
    )
    run.add_argument(
        "--out", type=Path, metavar="DIR", help="where results go (default: the file's output_dir)"
    )
    run.add_argument(
        "--cell-timeout",
        type=int,
        default=1800,
        metavar="SECONDS",
        help="stop if one cell takes longer; 0 for no limit (default: %(default)s)",
    )
    run.set_defaults(command=_run)
    return parser


def _run(arguments: argparse.Namespace) -> None:
    from rlmc.study._plan import plan

    if arguments.cell_timeout < 0:
        raise InputError("--cell-timeout must be a number of seconds, or 0 for no limit.")
    jobs = plan(arguments.notebooks, arguments.params, arguments.out)

    from rlmc.study._runner import run

    run(jobs, arguments.cell_timeout)
