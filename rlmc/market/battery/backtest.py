"""Refit, solve and trade, day by day."""

from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.market.battery import price_model
from rlmc.market.battery.asset import Battery
from rlmc.market.battery.day_policy import DayPolicy, cycles_to_plan
from rlmc.market.battery.intervals import Intervals
from rlmc.market.battery.result import Backtest
from rlmc.market.battery.sample import SYNTHETIC
from rlmc.market.battery.yardsticks import fixed_schedule, perfect_foresight
from rlmc.market.reading import PriceFile
from rlmc.support.progress import counted
from rlmc.support.threads import serial_blas
from rlmc.support.warnings import recorded


class Setup(NamedTuple):
    series: Intervals
    battery: Battery
    first: int  # the test's first interval


@serial_blas
def backtest(
    prices: pd.Series | PriceFile,
    *,
    power: float,
    capacity: float,
    round_trip: float = 1.0,
    charge_power: float | None = None,
    wear_cost: float = 0.0,
    test_from: str | date | None = None,
) -> Backtest:
    """Run a battery, empty at first, through prices that it sees one interval at a time.

    Args:
        prices: per MWh, by interval start on the market's clock, or what `read_prices`
            returns. Gaps and NaN are not traded.
        power: the most MW that it sells, at the grid.
        capacity: the MWh that it holds.
        round_trip: the share of a purchase that can be sold again; its square root each way.
        charge_power: the most MW that it buys; `power` by default.
        wear_cost: per MWh that enters or leaves the cells.
        test_from: when trading starts. By default after 28 days, or a quarter of a short series.
    """
    file = prices if isinstance(prices, PriceFile) else None
    observed = prices.prices if isinstance(prices, PriceFile) else prices
    series, battery, first = prepared(
        observed, power, capacity, round_trip, charge_power, wear_cost, test_from
    )
    with recorded() as texts:
        log, last_day = _trade(series, battery, first)
        log["perfect_foresight"] = perfect_foresight(battery, series.prices[first:])
        log["fixed_schedule"] = fixed_schedule(battery, series, first)
    if file and not file.timezone:  # any zone on the index is a stand-in, whose offsets are unknown
        log = log.tz_localize(None)
    return Backtest(log, battery, last_day, file, observed.name == SYNTHETIC, tuple(texts))


def _trade(series: Intervals, battery: Battery, first: int) -> tuple[pd.DataFrame, DayPolicy]:
    """What happened in each interval of the test, and the last day's policy."""
    store, held = battery.store(~np.isnan(series.prices)), 0.0
    bought, inventory, forecast, shock = np.zeros((4, len(series.times)))
    starts = np.searchsorted(series.cycle, range(series.cycle[first], series.cycle[-1] + 2))
    for start, stop in counted(list(pairwise(starts.tolist())), "backtest"):
        today = series.cycle[start]
        oldest, horizon = (
            max(today - price_model.WINDOW, 0),
            today + cycles_to_plan(battery, series.slots),
        )
        model = price_model.fit(series.table[oldest:today], series.kinds(oldest, horizon))
        if not np.isnan(series.prices[start:stop]).all():
            policy = DayPolicy(battery, model, series.open_slots(today, horizon))
        state = model.state
        for t in range(start, stop):
            slot, price = int(series.slot[t]), series.prices[t]
            state, shock[t] = model.observe(state, slot, price)
            if t >= first and not np.isnan(price):
                bought[t], held = store.trade(t, held, policy.decide(slot, state, price, held))
            inventory[t], forecast[t] = held, model.price(slot, 0.0)
    columns = {"bought": bought, "inventory": inventory, "forecast": forecast, "shock": shock}
    return pd.DataFrame({"price": series.prices, **columns}, series.times).iloc[
        first:
    ].copy(), policy


def prepared(
    prices: pd.Series,
    power: float,
    capacity: float,
    round_trip: float,
    charge_power: float | None,
    wear_cost: float,
    test_from: str | date | None,
) -> Setup:
    """Check the arguments of `backtest`, which is quick, and find the test's first interval."""
    series = Intervals(prices)
    battery = Battery(
        power=power,
        capacity=capacity,
        round_trip=round_trip,
        charge_power=power if charge_power is None else charge_power,
        wear_cost=wear_cost,
        hours=series.hours,
    )
    return Setup(series, battery, series.position_of(test_from))
