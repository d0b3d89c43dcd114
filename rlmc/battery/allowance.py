"""The price of a cycle, which spreads an allowance over the days that pay best.

It is the toll on each MWh that leaves the cells at which the best plan for the last two weeks would
have used the allowance at the rate that can now be afforded. The allowance itself is hard.
"""

import numpy as np

from rlmc.battery.programme import best_inventories
from rlmc.battery.setup import Setup
from rlmc.storage.model.planner import best_plan

# Use is measured over so many days, once a week, at these shares of a usual day's range of prices.
DAYS, SHARES = 14, np.array([0, 0.03, 0.1, 0.2, 0.35, 0.55, 0.9, 2.0])
# What has been saved, beyond a reserve of so many days' allowance, is spent over so many days.
RESERVE, SPENT_OVER = 2.0, 10.0


class Tolls:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._week = setup, -1
        self._tolls = self._use = 0 * SHARES

    def at(self, interval: int, bank: float) -> float:
        setup, daily = self._setup, self._setup.daily_allowance
        if setup.options.cycles_per_day is None:
            return 0.0
        if (week := setup.day[interval] // 7) != self._week:
            self._week = week
            self._measure(setup.series.cycle_at(interval))
        affordable = daily + (bank - RESERVE * daily) / SPENT_OVER
        return float(np.interp(-affordable, -self._use, self._tolls))

    def _measure(self, today: int) -> None:
        setup, series = self._setup, self._setup.series
        today -= setup.lag
        oldest = max(today - DAYS // series.days, 0)
        first, stop = series.cycle.searchsorted([oldest, today]).tolist()
        prices = series.table[series.cycle[first:stop], series.slot[first:stop]]
        store, site = (
            setup.battery.simplified(len(prices)),
            setup.site and setup.site.during(first, stop),
        )

        def withdrawn(toll: float) -> float:
            if site:
                plan = best_inventories(store.with_toll(toll), prices, site, None, 0.0).inventory
            else:
                plan = best_plan(store.with_toll(toll), prices).inventory
            return -np.diff(plan).clip(max=0).sum()

        fee = site.import_fee if site else 0.0
        self._tolls = SHARES * (np.median(np.ptp(series.table[oldest:today], axis=1)) + fee)
        days = len(prices) * series.hours / 24
        use = np.minimum.accumulate(list(map(withdrawn, self._tolls))) / days
        self._use = use - 1e-9 * store.capacity * np.arange(len(use))  # so that it strictly falls
