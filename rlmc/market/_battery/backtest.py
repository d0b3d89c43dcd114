"""Refit, solve and trade, day by day."""

from typing import Any

import numpy as np
import pandas as pd

from rlmc.market._battery import model
from rlmc.market._battery.battery import Battery, DayPolicy
from rlmc.market._battery.intervals import Intervals
from rlmc.market._battery.result import Backtest
from rlmc.market._battery.sample import SYNTHETIC
from rlmc.market._battery.yardsticks import fixed_schedule, perfect_foresight
from rlmc.market.reading import PriceFile
from rlmc.support.progress import counted
from rlmc.support.threads import serial_blas


@serial_blas
def backtest(
    prices: pd.Series | PriceFile,
    *,
    power: float,
    capacity: float,
    round_trip: float = 1.0,
    charge_power: float | None = None,
    wear_cost: float = 0.0,
    test_from: Any = None,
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
    observed: Any = file.prices if file else prices
    series, battery, first = prepared(
        observed, power, capacity, round_trip, charge_power, wear_cost, test_from
    )
    starts = np.searchsorted(series.cycle, range(series.cycle[first], series.cycle[-1] + 2))
    found, held = np.full((4, len(series.times)), np.nan), 0.0
    for start, stop in counted(list(zip(starts[:-1], starts[1:], strict=True)), "backtest"):
        today, past = series.cycle[start], max(series.cycle[start] - model.WINDOW, 0)
        horizon = today + battery.cycles_ahead(series.slots)
        fitted = model.fit(series.table[past:today], series.kinds(past, horizon))
        if not np.isnan(series.prices[start:stop]).all():
            policy = DayPolicy(battery, fitted, series.open_slots(today, horizon))
        state = fitted.state
        for t in range(start, stop):
            slot, price, bought = int(series.slot[t]), series.prices[t], 0.0
            state, shock = fitted.observe(state, slot, price)
            if t >= first and not np.isnan(price):
                bought, held = battery.trade(held, policy.decide(slot, state, price, held))
            found[:, t] = bought, held, fitted.price(slot, 0.0), shock

    (bought, inventory, forecast, shocks), price = found[:, first:], series.prices[first:]
    columns = {"price": price, "bought": bought, "inventory": inventory, "forecast": forecast}
    columns["shock"] = shocks
    columns["perfect_foresight"] = perfect_foresight(battery, price, series.slots)
    columns["fixed_schedule"] = fixed_schedule(battery, series, first)
    times = series.times[first:]
    if file and not file.timezone:  # any zone on the index is a stand-in, whose offsets are unknown
        times = times.tz_localize(None)
    return Backtest(pd.DataFrame(columns, times), battery, policy, file, observed.name == SYNTHETIC)


def prepared(
    prices: pd.Series,
    power: float,
    capacity: float,
    round_trip: float,
    charge_power: float | None,
    wear_cost: float,
    test_from: Any,
) -> tuple[Intervals, Battery, int]:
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
    return series, battery, series.position_of(test_from)
