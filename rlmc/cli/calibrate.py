"""`rlmc calibrate`: estimate a case's price factors from a spot history."""

import argparse
import json
from pathlib import Path

from rlmc.cli.folders import check_out, draw_without_a_screen
from rlmc.cli.prices import add_reading_options, reading_options


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the subcommand and its arguments to the parser."""
    parser = commands.add_parser(
        "calibrate",
        help="estimate a case's price factors from a spot history",
        description="Estimate a short-term reversion and volatility, and a long-term volatility.",
        epilog="example: rlmc calibrate henry_hub.csv --from 2015-01-01 --out calibration",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="a file of spot prices")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write the diagnostic plot")
    parser.add_argument("--from", dest="first", metavar="DATE", help="the first date to use")
    parser.add_argument("--to", dest="last", metavar="DATE", help="the last date to use")
    parser.add_argument(
        "--model",
        choices=["lognormal", "additive"],
        default="lognormal",
        help="additive allows negative prices (default: lognormal)",
    )
    add_reading_options(parser)
    parser.set_defaults(command=_calibrate)


def _calibrate(arguments: argparse.Namespace) -> None:
    from rlmc.market import calibrate, read_prices

    if arguments.out:
        check_out(arguments.out, ["history.csv", "changes.csv"], [arguments.file])
    prices = read_prices(arguments.file, **reading_options(arguments))
    found = calibrate(prices, model=arguments.model, first=arguments.first, last=arguments.last)
    if arguments.json:
        print(json.dumps(found.summary(), indent=2))
    else:
        print(f"{found}\n\nPaste these under `price:` in a case:\n\n{found.lines_for_a_case()}\n")
    if arguments.out:
        draw_without_a_screen()
        found.save(arguments.out)
    if arguments.json:
        return
    if arguments.out:
        print(f"The plot is {arguments.out / 'diagnostics.png'}.")
    else:
        print("Add --out DIR for a plot of how well the factors fit.")
