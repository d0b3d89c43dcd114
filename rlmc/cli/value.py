"""`rlmc value`: backtest a battery on a price file, and write a report.

The command checks its inputs, and then runs notebook 11, whose output is the report.
"""

import argparse
import json
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from rlmc.cli.folders import check_out
from rlmc.cli.prices import add_reading_options, reading_options
from rlmc.support.defaults import Default, DefaultFloat

# The days of synthetic prices that are used if no file is given.
_SAMPLE_DAYS = 120
# The files that the command writes.
_FILES = "dispatch.csv", "next.csv", "summary.json", "report.html"
# The options that name further columns of the price file.
_COLUMNS = "day_ahead", "generation", "demand"
# With --store, these replace the command's defaults. A key that the store's file leaves out then
# has the same default as in a case file.
_DEFAULTS_WITH_A_STORE = {"power": None, "capacity": None, "round_trip": 1.0}


class Option(NamedTuple):
    """A command-line option, named as the argument of `backtest` or `read_inputs` that it sets."""

    name: str
    metavar: str
    text: str
    kind: type = float
    default: object = None


_GROUPS = {
    "the battery": [
        Option(
            "power",
            "MW",
            "the most power sold, at the grid (default: 1)",
            default=DefaultFloat(1),
        ),
        Option("capacity", "MWH", "the most energy held (default: 2)", default=DefaultFloat(2)),
        Option(
            "round_trip",
            "SHARE",
            "the efficiency of a cycle (default: 0.9)",
            default=DefaultFloat(0.9),
        ),
        Option("charge_power", "MW", "the most power bought (default: --power)"),
        Option("wear_cost", "PRICE", "per MWh into or out of the cells (default: 0)", default=0.0),
        Option(
            "store", "FILE", "a case's store section, whose keys override the options above", Path
        ),
        Option("cycles_per_day", "N", "a limit on full cycles; unused ones carry over"),
    ],
    "the market": [
        Option("market", "real-time|day-ahead", "(default: real-time)", str, "real-time"),
        Option("day_ahead", "COLUMN", "day-ahead prices, for the real-time market", str),
        Option("day_ahead_file", "FILE", "a separate file of day-ahead prices", Path),
        Option(
            "published",
            "TIME",
            "when day-ahead prices are published (default: 13:00)",
            str,
            "13:00",
        ),
    ],
    "a site": [
        Option("generation", "COLUMN", "generation in MW; a surplus can be curtailed", str),
        Option("demand", "COLUMN", "demand in MW", str),
        Option("import_limit", "MW", "the most power imported (default: none)"),
        Option("export_limit", "MW", "the most power exported (default: none)"),
        Option("import_fee", "PRICE", "per MWh, on top of the price (default: 0)", default=0.0),
        Option("shortfall_cost", "PRICE", "per MWh of demand that cannot be served"),
    ],
    "the investment": [
        Option("capital_cost", "AMOUNT", "the cost of the whole battery"),
        Option("life_cycles", "N", "the battery's life in full cycles"),
        Option("life_years", "N", "its life in years, unless the cycles run out first"),
        Option("discount_rate", "SHARE", "per year, such as 0.07 (default: 0)", default=0.0),
    ],
}


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the command and its options to the parser."""
    parser = commands.add_parser(
        "value",
        help="backtest a battery on a price file, and write a report",
        description="Backtest a battery, and write report.html with its figures and tables.",
        epilog="example: rlmc value prices.csv --power 1 --capacity 2 --test-from 2024-01-01",
    )
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="prices per MWh (default: a synthetic sample)",
    )
    parser.add_argument(
        "--test-from",
        metavar="DATE",
        help="when trading starts (default: after 28 days, or a quarter of a short file)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("report"),
        metavar="DIR",
        help="the folder to write (default: report)",
    )
    for title, options in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, metavar, text, kind, default in options:
            group.add_argument(_flag(name), type=kind, default=default, metavar=metavar, help=text)
    add_reading_options(parser)
    parser.set_defaults(command=_value)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _value(arguments: argparse.Namespace) -> None:
    from rlmc.study import report

    file, out, reading = arguments.file, arguments.out, reading_options(arguments)
    given = {o.name: getattr(arguments, o.name) for options in _GROUPS.values() for o in options}
    for name, with_a_store in _DEFAULTS_WITH_A_STORE.items():
        if given["store"] and isinstance(given[name], Default):
            given[name] = with_a_store
        else:
            given[name] = float(given[name])
    file_options = [*reading, *(name for name in (*_COLUMNS, "day_ahead_file") if given[name])]
    if file is None and file_options:
        raise ValueError(f"{_flag(min(file_options))} is for reading a file. Name the file too.")
    check_out(out, _FILES, filter(None, [file, given["day_ahead_file"], given["store"]]))
    ratings = _check_inputs(file, reading, given, arguments.test_from)

    parameters = _notebook_parameters(file, reading, given, arguments.test_from)
    source = file.name if file else "synthetic prices"
    title = f"A {ratings['power']:g} MW, {ratings['capacity']:g} MWh battery on {source}"
    report.write("11_your_prices", parameters, title, out)
    _print_summary(json.loads((out / "summary.json").read_text(encoding="utf-8")))
    print(f"The report is {out / 'report.html'}.")


def _notebook_parameters(
    file: Path | None, reading: dict[str, Any], given: dict[str, Any], test_from: str | None
) -> dict[str, Any]:
    """Return the options as notebook 11's parameters, in which absent text is an empty string."""
    given, reading = dict(given), dict(reading)
    files = {
        "prices_file": file,
        "store_file": given.pop("store"),
        "day_ahead_file": given["day_ahead_file"],
    }
    return given | {
        **{name: str(path.absolute()) if path else "" for name, path in files.items()},
        **{name: given[name] or "" for name in _COLUMNS},
        "test_from": test_from or "",
        "sample_days": _SAMPLE_DAYS,
        "column": reading.pop("column", ""),
        "where": [f"{name}={value}" for name, value in reading.pop("where", {}).items()],
        "reading": [f"{name}={value}" for name, value in reading.items()],
    }


def _check_inputs(
    file: Path | None, reading: dict[str, Any], given: dict[str, Any], test_from: str | None
) -> dict[str, float]:
    """Return the battery's ratings, such as its power and capacity, after checking the inputs.

    A mistake is then reported at once, before the notebook starts.

    Args:
        reading: the keywords for `read_prices`.
        given: the value of each option in `_GROUPS`, by name.
    """
    from rlmc import market
    from rlmc.battery.asset import Ratings
    from rlmc.battery.economics import Investment
    from rlmc.battery.setup import Options, prepared

    columns = {name: given[name] for name in (*_COLUMNS, "day_ahead_file")}
    series = market.read_inputs(file, **columns, **reading) if file else {}
    known = given | series

    def arguments_of(record: type) -> dict[str, Any]:
        return {field.name: known[field.name] for field in fields(record)}

    Investment(**arguments_of(Investment))
    prices = series["prices"] if file else market.synthetic_prices(_SAMPLE_DAYS)
    ratings, options = Ratings(**arguments_of(Ratings)), Options(**arguments_of(Options))
    return prepared(prices, ratings, given["store"], options, test_from).battery.ratings()


def _print_summary(summary: dict[str, Any]) -> None:
    """Print the main figures of summary.json."""
    from rlmc.battery.wording import investment_rows

    print(summary["known"])
    if summary["synthetic"]:
        print("These prices are synthetic. docs/price-files.md says where to get real ones.")
    for note in summary["notes"] + summary["warnings"]:
        print(f"- {note}")
    best, currency = summary["perfect_foresight"], summary["currency"] or ""
    for name in ("profit", "perfect_foresight", "fixed_schedule"):
        share = f"{summary[name] / best:8.1%}" if best > 0 else ""
        print(f"{name.replace('_', ' '):<18}{summary[name]:z14,.2f} {currency}{share}")
    for name, text in investment_rows(summary):
        print(f"{name:<18}{text}")
