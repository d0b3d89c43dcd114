"""A backtest's summary in words, as rows of a label and a text."""

from typing import Any

from rlmc.battery.setup import DAY_AHEAD, Setup
from rlmc.valuation.results import plus_minus

Row = tuple[str, str]
# Money is printed to two decimals, and a weight in whole percent. Less than this would print as 0.
SMALLEST_SHOWN = 0.005


def what_was_known(setup: Setup) -> str:
    """Describe the information on which each decision was based."""
    published = setup.options.published.strip()
    if setup.options.market == DAY_AHEAD:
        text = "Each day's whole schedule was fixed before its auction, from earlier days' prices."
        if setup.site:
            text += f" Generation and demand were known up to {published} on the day before."
        return text
    text = "Each trade saw the prices up to its own interval, and none after"
    if setup.day_ahead is not None:
        text += f", and each day's day-ahead prices from {published} on the day before"
    text += "."
    if setup.site:
        text += " Generation and demand were seen up to the same interval, and forecast beyond it."
    return text


def rows(summary: dict[str, Any], notes: list[str]) -> list[Row]:
    """Return the rows that a `Backtest` prints, from its `summary()`."""
    found = [("market", summary["market"]), ("what was known", summary["known"])]
    if summary["synthetic"]:
        found.append(("prices", "synthetic, of no real market"))
    found += _earnings_rows(summary)
    if summary["leaning"] >= SMALLEST_SHOWN:
        weight = f"{summary['leaning']:.0%} on average, because the model did worse at times"
        found.append(("schedule's weight", weight))
    found.append(("full cycles", f"{summary['cycles']:,.1f}"))
    found += investment_rows(summary)
    found.append(("battery", _ratings_text(summary)))
    dates = f"{summary['first'][:10]} to {summary['last'][:10]}"
    found.append(("period", f"{dates}, {summary['intervals']:,} intervals"))
    if missing := summary["missing_prices"]:
        gaps = f"{missing:,} interval(s) have no price, and nothing is traded in them"
        found.append(("gaps", gaps))
    found += [("note", note) for note in notes]
    found += [("warning", text) for text in summary["warnings"]]
    return found


def investment_rows(summary: dict[str, Any]) -> list[Row]:
    """Return the rows for the profit per kW-year and, if a life was given, the lifetime figures."""
    per_kw = _money(summary, summary["profit_per_kw_year"], summary["profit_per_kw_year_stderr"])
    found = [("per kW-year", f"{per_kw}, if the test period repeats")]
    life = summary["lifetime"]
    if not life or life["life_years"] is None:
        return found
    value = _money(summary, life["lifetime_value"], life["lifetime_value_stderr"])
    found.append(("lifetime value", f"{value}, if it repeats for {life['life_years']:.1f} years"))
    if life["capital_cost"]:
        plain, discounted = (
            "not within its life" if years is None else f"{years:.1f} years"
            for years in (life["payback_years"], life["discounted_payback_years"])
        )
        net = _money(summary, life["net_present_value"], life["lifetime_value_stderr"])
        found += [("net present value", net), ("payback", f"{plain}; discounted, {discounted}")]
    return found


def _ratings_text(summary: dict[str, Any]) -> str:
    battery = summary["battery"]
    text = (
        f"{battery['power']:g} MW out, {battery['charge_power']:g} MW in, "
        f"{battery['capacity']:g} MWh, {100 * battery['round_trip']:.4g}% round trip"
    )
    if battery["wear_cost"]:
        text += f", wear {battery['wear_cost']:g} per MWh"
    if summary["cycles_per_day"]:
        text += f", {summary['cycles_per_day']:g} cycle(s) a day"
    return text


def _money(summary: dict[str, Any], amount: float, stderr: float | None = None) -> str:
    figure = plus_minus(amount, stderr) if stderr else f"{amount:z,.2f}"
    return f"{figure} {summary['currency'] or ''}".strip()


def _earnings_rows(summary: dict[str, Any]) -> list[Row]:
    """Return the rows for the earnings of the policy and of the two benchmarks."""

    def earned(name: str, share: float | None = None) -> str:
        beside = "" if share is None else f"  ({share:.1%} of perfect foresight)"
        return _money(summary, summary[name]) + beside

    profit = earned("profit", summary["share_of_perfect_foresight"])
    if summary["site"]:
        without = _money(summary, summary["site"]["cash_without_battery"])
        found = [("added to the site", profit), ("cash without battery", without)]
    elif abs(summary["revenue"] - summary["profit"]) > SMALLEST_SHOWN:
        found = [("profit after wear", profit), ("revenue", earned("revenue"))]
    else:
        found = [("revenue", profit)]
    return [
        *found,
        ("perfect foresight", earned("perfect_foresight")),
        ("fixed schedule", earned("fixed_schedule", summary["fixed_schedule_share"])),
    ]
