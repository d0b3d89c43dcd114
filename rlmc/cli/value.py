"""`rlmc value`."""

import argparse
import json
from pathlib import Path

from rlmc.cli.folders import check_out
from rlmc.cli.prices import add_reading_options, reading_options

_SAMPLE_DAYS = 120
_FILES = "dispatch.csv", "summary.json", "report.html"


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "value",
        help="backtest a battery on a price file, and write a report",
        description="Backtest a battery, and write report.html, summary.json and dispatch.csv.",
        epilog="example: rlmc value prices.csv --power 1 --capacity 2 --test-from 2024-01-01",
    )
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="prices per MWh (default: a synthetic sample)",
    )
    for name, unit, default, text in [
        ("--power", "MW", 1.0, "the most that it sells, at the grid (default: 1)"),
        ("--capacity", "MWH", 2.0, "the most that it holds (default: 2)"),
        ("--round-trip", "SHARE", 0.9, "the efficiency of a cycle (default: 0.9)"),
        ("--charge-power", "MW", None, "the most that it buys (default: the power)"),
        ("--wear-cost", "PRICE", 0.0, "per MWh that enters or leaves the cells (default: 0)"),
    ]:
        parser.add_argument(name, type=float, default=default, metavar=unit, help=text)
    parser.add_argument(
        "--test-from",
        metavar="DATE",
        help="when trading starts (default: after 28 days, or sooner if few)",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("report"), metavar="DIR", help="(default: report)"
    )
    add_reading_options(parser)
    parser.set_defaults(command=_value)


def _value(arguments: argparse.Namespace) -> None:
    from rlmc import market
    from rlmc.market.battery.backtest import prepared
    from rlmc.study import report

    file, out, options = arguments.file, arguments.out, reading_options(arguments)
    if file is None and options:
        raise ValueError(
            f"--{min(options).replace('_', '-')} is for reading a file. Name the file too."
        )
    check_out(out, _FILES, [file] if file else [])
    names = "power", "capacity", "round_trip", "charge_power", "wear_cost", "test_from"
    battery = {name: getattr(arguments, name) for name in names}
    # Any mistake shows here, before a kernel starts.
    prices = (
        market.read_prices(file, **options).prices
        if file
        else market.synthetic_prices(_SAMPLE_DAYS)
    )
    prepared(prices, **battery)

    parameters = battery | {
        "test_from": arguments.test_from or "",
        "sample_days": _SAMPLE_DAYS,
        "prices_file": str(file.absolute()) if file else "",
        "column": options.pop("column", ""),
        "where": [f"{name}={value}" for name, value in options.pop("where", {}).items()],
        "reading": [f"{name}={value}" for name, value in options.items()],
    }
    source = file.name if file else "synthetic prices"
    title = f"A {arguments.power:g} MW, {arguments.capacity:g} MWh battery on {source}"
    report.write("11_your_prices", parameters, title, out)

    found = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    if not file:
        print("These prices are synthetic. docs/price-files.md says where to get real ones.")
    for note in found["notes"] + found["warnings"]:
        print(f"- {note}")
    for name in ("profit", "perfect_foresight", "fixed_schedule"):
        best = found["perfect_foresight"]
        share = f"{found[name] / best:8.1%}" if best > 0 else ""
        print(f"{name.replace('_', ' '):<18}{found[name]:z14,.2f} {found['currency'] or ''}{share}")
    print(f"The report is {out / 'report.html'}.")
