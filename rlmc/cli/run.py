"""`rlmc run`: run the study's notebooks, and gather their results in one folder."""

import argparse
from pathlib import Path

from rlmc.study.errors import InputError


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the subcommand and its arguments to the parser."""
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
    run.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="notebooks to run at once; timings need a core each (default: 1, or 2 for quick)",
    )
    run.set_defaults(command=_run)


def _run(arguments: argparse.Namespace) -> None:
    from rlmc.study.runner.plan import plan

    if arguments.cell_timeout < 0:
        raise InputError("--cell-timeout must be a number of seconds, or 0 for no limit.")
    workers = arguments.workers
    if workers is None:
        # The timings of a quick run mean nothing, so its notebooks may compete for the cores.
        workers = 2 if arguments.params == "quick" else 1
    if workers < 1:
        raise InputError("--workers must be at least 1.")
    jobs = plan(arguments.notebooks, arguments.params, arguments.out)

    # Jupyter takes seconds to import, so any mistake in the request is reported first.
    from rlmc.study.runner.batch import run

    run(jobs, arguments.cell_timeout, workers)
