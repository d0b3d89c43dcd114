"""A backtest's summary in words."""

from typing import Any

from rlmc.battery.setup import DAY_AHEAD, Setup
from rlmc.valuation.results import plus_minus

Row = tuple[str, str]


def what_was_known(setup: Setup) -> str:
    published = setup.options.published.strip()
    if setup.options.market == DAY_AHEAD:
        text = "Each day's whole schedule was fixed before its auction, from earlier days' prices."
        site = f" Generation and demand were known up to {published} on the day before."
    else:
        text = "Each trade saw the prices up to its own interval, and none after"
        text += (
            "."
            if setup.day_ahead is None
            else f", and each day's day-ahead prices from {published} on the day before."
        )
        site = " Generation and demand were seen up to the same interval, and forecast beyond it."
    return text + site * (setup.site is not None)


def rows(summary: dict[str, Any], notes: list[str]) -> list[Row]:
    battery, missing = summary["battery"], summary["missing_prices"]
    rated = (
        f"{battery['power']:g} MW out, {battery['charge_power']:g} MW in, "
        f"{battery['capacity']:g} MWh, {100 * battery['round_trip']:.4g}% round trip"
    )
    if battery["wear_cost"]:
        rated += f", wear {battery['wear_cost']:g} per MWh"
    if summary["cycles_per_day"]:
        rated += f", {summary['cycles_per_day']:g} cycle(s) a day"
    period = (
        f"{summary['first'][:10]} to {summary['last'][:10]}, {summary['intervals']:,} intervals"
    )
    leaned = (
        f"{summary['leaning']:.0%} of the weight went to it, where the model had lately done worse"
    )
    return [
        ("market", summary["market"]),
        ("what was known", summary["known"]),
        *[("prices", "synthetic, of no real market")] * summary["synthetic"],
        *_earnings(summary),
        *[("leaning on it", leaned)] * (summary["leaning"] >= 0.005),
        ("full cycles", f"{summary['cycles']:,.1f}"),
        *owners_rows(summary),
        ("battery", rated),
        ("period", period),
        *[("gaps", f"{missing:,} interval(s) have no price, and nothing is traded in them")]
        * (missing > 0),
        *(("note", note) for note in notes),
        *(("warning", text) for text in summary["warnings"]),
    ]


def _money(summary: dict[str, Any], amount: float, error: float | None = None) -> str:
    figure = plus_minus(amount, error) if error else f"{amount:z,.2f}"
    return f"{figure} {summary['currency'] or ''}".strip()


def _earnings(summary: dict[str, Any]) -> list[Row]:
    def earned(name: str, share: float | None) -> str:
        beside = "" if share is None else f"  ({share:.1%} of perfect foresight)"
        return _money(summary, summary[name]) + beside

    has_costs, site = abs(summary["revenue"] - summary["profit"]) > 0.005, summary["site"]
    name = "added to the site" if site else "profit after wear" if has_costs else "revenue"
    found = [(name, earned("profit", summary["share_of_perfect_foresight"]))]
    if site:
        found.append(("its cash without", _money(summary, site["cash_without_battery"])))
    elif has_costs:
        found.append(("revenue", earned("revenue", None)))
    return [
        *found,
        ("perfect foresight", earned("perfect_foresight", None)),
        ("fixed schedule", earned("fixed_schedule", summary["fixed_schedule_share"])),
    ]


def owners_rows(summary: dict[str, Any]) -> list[Row]:
    per_kw = _money(summary, summary["profit_per_kw_year"], summary["profit_per_kw_year_stderr"])
    found, life = [("per kW-year", f"{per_kw}, if the test period repeats")], summary["lifetime"]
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
        found += [("less its cost", net), ("payback", f"{plain}; discounted, {discounted}")]
    return found
