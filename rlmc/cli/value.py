"""`rlmc value`."""

import argparse
import json
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from rlmc.cli.folders import check_out
from rlmc.cli.prices import add_reading_options, reading_options
from rlmc.support.defaults import Default, DefaultFloat

_SAMPLE_DAYS = 120
_FILES = "dispatch.csv", "next.csv", "summary.json", "report.html"
_COLUMNS = "day_ahead", "generation", "demand"


class Option(NamedTuple):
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
            "the most that it sells, at the grid (default: 1)",
            default=DefaultFloat(1),
        ),
        Option("capacity", "MWH", "the most that it holds (default: 2)", default=DefaultFloat(2)),
        Option(
            "round_trip",
            "SHARE",
            "the efficiency of a cycle (default: 0.9)",
            default=DefaultFloat(0.9),
        ),
        Option("charge_power", "MW", "the most that it buys (default: the power)"),
        Option("wear_cost", "PRICE", "per MWh into or out of the cells (default: 0)", default=0.0),
        Option("store", "FILE", "a case's store section, whose keys replace those above", Path),
        Option("cycles_per_day", "N", "a hard allowance, which can be saved up"),
    ],
    "the market": [
        Option("market", "real-time|day-ahead", "(default: real-time)", str, "real-time"),
        Option("day_ahead", "COLUMN", "day-ahead prices, for the real-time market", str),
        Option("day_ahead_file", "FILE", "the file that has them, if it is another", Path),
        Option("published", "TIME", "when they come out the day before (13:00)", str, "13:00"),
    ],
    "a site": [
        Option("generation", "COLUMN", "in MW; a surplus can be curtailed", str),
        Option("demand", "COLUMN", "in MW", str),
        Option("import_limit", "MW", "of the connection (default: none)"),
        Option("export_limit", "MW", "of the connection (default: none)"),
        Option("import_fee", "PRICE", "per MWh, on top of the price (default: 0)", default=0.0),
        Option("shortfall_cost", "PRICE", "per MWh of demand that cannot be served"),
    ],
    "the investment": [
        Option("capital_cost", "AMOUNT", "of the whole battery"),
        Option("life_cycles", "N", "the full cycles that it lasts"),
        Option("life_years", "N", "the years that it lasts, if those end first"),
        Option("discount_rate", "SHARE", "a year, such as 0.07 (default: 0)", default=0.0),
    ],
}


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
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
        help="when trading starts (default: after 28 days, or sooner if few)",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("report"), metavar="DIR", help="(default: report)"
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
    # These defaults do not apply with --store, which then means what it does in a case.
    for name in ("power", "capacity", "round_trip"):
        left_to_the_store = given["store"] and isinstance(given[name], Default)
        given[name] = {"round_trip": 1.0}.get(name) if left_to_the_store else float(given[name])
    of_a_file = [*reading, *(name for name in (*_COLUMNS, "day_ahead_file") if given[name])]
    if file is None and of_a_file:
        raise ValueError(f"{_flag(min(of_a_file))} is for reading a file. Name the file too.")
    check_out(out, _FILES, filter(None, [file, given["day_ahead_file"], given["store"]]))
    rated = _checked(file, reading, given, arguments.test_from)

    files = {
        "prices_file": file,
        "store_file": given.pop("store"),
        "day_ahead_file": given["day_ahead_file"],
    }
    parameters = given | {
        **{name: str(path.absolute()) if path else "" for name, path in files.items()},
        **{name: given[name] or "" for name in _COLUMNS},
        "test_from": arguments.test_from or "",
        "sample_days": _SAMPLE_DAYS,
        "column": reading.pop("column", ""),
        "where": [f"{name}={value}" for name, value in reading.pop("where", {}).items()],
        "reading": [f"{name}={value}" for name, value in reading.items()],
    }
    source = file.name if file else "synthetic prices"
    title = f"A {rated['power']:g} MW, {rated['capacity']:g} MWh battery on {source}"
    report.write("11_your_prices", parameters, title, out)
    _print(json.loads((out / "summary.json").read_text(encoding="utf-8")))
    print(f"The report is {out / 'report.html'}.")


def _checked(
    file: Path | None, reading: dict[str, Any], given: dict[str, Any], test_from: str | None
) -> dict[str, float]:
    """Any mistake shows here, before a kernel starts. Returns the battery's ratings."""
    from rlmc import market
    from rlmc.battery.asset import Ratings
    from rlmc.battery.economics import Investment
    from rlmc.battery.setup import Options, prepared

    columns = {name: given[name] for name in (*_COLUMNS, "day_ahead_file")}
    series = market.read_inputs(file, **columns, **reading) if file else {}
    known = given | series

    def those_of(record: type) -> dict[str, Any]:
        return {field.name: known[field.name] for field in fields(record)}

    Investment(**those_of(Investment))
    prices = series["prices"] if file else market.synthetic_prices(_SAMPLE_DAYS)
    ratings, options = Ratings(**those_of(Ratings)), Options(**those_of(Options))
    return prepared(prices, ratings, given["store"], options, test_from).battery.ratings()


def _print(found: dict[str, Any]) -> None:
    from rlmc.battery.wording import owners_rows

    print(found["known"])
    if found["synthetic"]:
        print("These prices are synthetic. docs/price-files.md says where to get real ones.")
    for note in found["notes"] + found["warnings"]:
        print(f"- {note}")
    for name in ("profit", "perfect_foresight", "fixed_schedule"):
        best = found["perfect_foresight"]
        share = f"{found[name] / best:8.1%}" if best > 0 else ""
        print(f"{name.replace('_', ' '):<18}{found[name]:z14,.2f} {found['currency'] or ''}{share}")
    for name, text in owners_rows(found):
        print(f"{name:<18}{text}")
