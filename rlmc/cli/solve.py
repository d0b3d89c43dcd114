"""`rlmc solve`: value the store or stores in a case file."""

import argparse
import json
from pathlib import Path

from rlmc.cli.folders import check_out, draw_without_a_screen
from rlmc.support.defaults import USUAL_PATHS, USUAL_SECONDS, DefaultFloat

# The tables that a report may write. None may replace a file that the case reads.
_TABLES = (
    "inventory.csv",
    "triggers.csv",
    "profits.csv",
    "monthly.csv",
    "water_values.csv",
    "stores.csv",
)


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the subcommand and its arguments to the parser."""
    parser = commands.add_parser(
        "solve",
        help="value the store or stores in a case file",
        description="Value a store, with an upper bound, its intrinsic values and its deltas.",
        epilog="example: rlmc solve params/cases/slow_storage.yaml --out results",
    )
    parser.add_argument("case", type=Path, metavar="CASE", help="a YAML case file")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="also write report.html, with its tables and plots",
    )
    parser.add_argument(
        "--gap",
        type=_share,
        help="the gap to reach, such as 0.001 or 0.1%%, in place of --accuracy and --paths",
    )
    parser.add_argument(
        "--seconds",
        type=float,
        default=DefaultFloat(USUAL_SECONDS),
        help="the time allowed (default: 60 with --gap, and otherwise no limit)",
    )
    parser.add_argument(
        "--accuracy",
        type=float,
        default=1.0,
        help="higher is slower, with a smaller gap (default: 1)",
    )
    parser.add_argument(
        "--paths",
        type=float,
        default=USUAL_PATHS,
        help="how many paths value the policy (default: 4000, or 500 for several stores)",
    )
    parser.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")
    parser.set_defaults(command=_solve)


def _share(text: str) -> float:
    """Read a fraction, which may be written as a percentage."""
    try:
        if text.endswith("%"):
            return float(text.removesuffix("%")) / 100
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write it as 0.001 or 0.1%, not {text!r}") from None


def _solve(arguments: argparse.Namespace) -> None:
    from rlmc.market import value_store
    from rlmc.storage.cases.case_files import files_named

    if arguments.out:
        check_out(arguments.out, _TABLES, files_named(arguments.case))
    result = value_store(
        arguments.case,
        accuracy=arguments.accuracy,
        paths=arguments.paths,
        seed=arguments.seed,
        gap=arguments.gap,
        seconds=arguments.seconds,
    )
    if arguments.json:
        print(json.dumps(result.summary(), indent=2))
    else:
        table = result.overview().reset_index()
        print(result.in_full(), end="\n\n")
        print(table.to_string(index=False, float_format="{:z,.2f}".format))
    if arguments.out:
        draw_without_a_screen()
        result.save(arguments.out, title=f"The value of {arguments.case.name}")
