"""`rlmc prices`, and the reading options that other commands share."""

import argparse
import json
from pathlib import Path
from typing import Any

# For each keyword of `read_prices`: the placeholder for its value, and its help text.
_OPTIONS = {
    "column": ("NAME", "the price column: its name, or a unique part of it"),
    "where": ("COLUMN=VALUE", "keep only the rows with this value; may be repeated"),
    "timezone": ("ZONE", "the market's clock, such as Europe/Berlin or UTC+10:00"),
    "time": ("NAME", "the column with the dates or times of day, if several could be"),
    "labels": ("start|end", "the side of its interval that a time marks"),
    "date_order": ("dmy|mdy|ymd", "how to read a date such as 01/02/03"),
    "decimal": (".|,", "the decimal mark, for prices such as 1.234"),
    "missing": ("VALUE", "a value that stands for no price, such as -9999"),
    "step": ("MINUTES", "average shorter intervals, and split longer ones, to this length"),
    "sheet": ("NAME", "read only this sheet of a workbook"),
    "encoding": ("NAME", "the encoding of a text file that is not Unicode, such as cp1250"),
}


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the `prices` command to the command line."""
    prices = commands.add_parser(
        "prices",
        help="show how a price file is understood",
        description="Read a CSV or Excel file of prices, and show what was found and repaired.",
        epilog="example: rlmc prices ercot.csv --where Zone=LZ_HOUSTON",
    )
    prices.add_argument("file", type=Path, metavar="FILE", help="a CSV file or an Excel workbook")
    prices.add_argument("--json", action="store_true", help="print the result as JSON")
    add_reading_options(prices)
    prices.set_defaults(command=_prices)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `read_prices` to a command that reads a price file."""
    group = parser.add_argument_group(
        "reading the file", "If a file needs one of these, the error says which."
    )
    for name, (metavar, text) in _OPTIONS.items():
        action = "append" if name == "where" else "store"
        group.add_argument(f"--{name.replace('_', '-')}", action=action, metavar=metavar, help=text)


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the reading options that were given, as keywords for `read_prices`."""
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    if "where" in options:
        options["where"] = {}
        for condition in arguments.where:
            name, equals, value = condition.partition("=")
            if not (name and equals):
                raise ValueError(f"--where takes COLUMN=VALUE, got {condition!r}.")
            if options["where"].setdefault(name, value) != value:
                raise ValueError(f"--where gives two values for {name!r}. Choose one.")
    return options


def _prices(arguments: argparse.Namespace) -> None:
    from rlmc.market import read_prices

    file = read_prices(arguments.file, **reading_options(arguments))
    print(json.dumps(file.summary(), indent=2) if arguments.json else file)
