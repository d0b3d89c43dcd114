"""`rlmc sweep`: run a notebook over a grid of parameters and seeds."""

import argparse
from functools import partial
from pathlib import Path

from rlmc.study.errors import InputError


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the subcommand and its arguments to the parser."""
    sweep = commands.add_parser(
        "sweep",
        help="run a notebook over a grid of parameters and seeds",
        description="Run a notebook over a grid of parameters and seeds, and gather one table and "
        "one plot. Runs that are done already are not repeated.",
        epilog="example: rlmc sweep battery_sizing",
    )
    sweep.add_argument("file", metavar="SWEEP", help="a sweep file, or a name in params/sweeps/")
    sweep.add_argument(
        "--out", type=Path, metavar="DIR", help="where results go (default: outputs/sweeps/NAME)"
    )
    where = sweep.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="runs at a time here (default: one per core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    sweep.add_argument(
        "--cell-timeout",
        type=int,
        default=1800,
        metavar="SECONDS",
        help="fail a run if one cell takes longer; 0 for no limit (default: %(default)s)",
    )
    sweep.add_argument("--check", action="store_true", help="check the file and list its runs")
    sweep.set_defaults(command=_sweep)


def _sweep(arguments: argparse.Namespace) -> None:
    from rlmc.study.sweeps import file, runs

    if arguments.cell_timeout < 0:
        raise InputError("--cell-timeout must be a number of seconds, or 0 for no limit.")
    if arguments.workers is not None and arguments.workers < 1:
        raise InputError("--workers must be 1 or more.")
    if arguments.scheduler == "":
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
    sweep = file.read(arguments.file)
    folder = (arguments.out or Path("outputs", "sweeps", sweep.path.stem)).expanduser().resolve()
    if arguments.check:
        if arguments.out:
            from rlmc.study.sweeps.results import SweepResults

            SweepResults(folder)  # Raises an error if the folder cannot take the results.
        listed, _ = runs.expand(sweep)
        print(*listed, f"{len(listed)} run(s) of {sweep.notebook.name} to do or reuse.", sep="\n")
        return

    from rlmc.study.runner.manifest import usable_cores
    from rlmc.study.sweeps import driver, pools

    if arguments.scheduler:
        pool = partial(pools.cluster, address=arguments.scheduler)
    else:
        pool = partial(pools.local, workers=arguments.workers or usable_cores())
    pool = partial(pool, cell_timeout=arguments.cell_timeout)
    driver.run(sweep, folder, pool)
