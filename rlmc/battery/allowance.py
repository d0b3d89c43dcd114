"""The shadow price of an allowance of cycles, which saves the cycles for the days that pay best.

The shadow price is a cost on each MWh that leaves the cells. It is set so that the best plan for
the last two weeks would have had the daily throughput that can be afforded at present. It only
steers the policy: `Operation` enforces the allowance itself, as a hard limit.
"""

import numpy as np

from rlmc.battery.programme import best_inventories
from rlmc.battery.setup import Setup
from rlmc.storage.model.planner import best_plan
from rlmc.support.tolerances import ROUNDING

# Once a week, the throughput of the best plan for this many past days is measured.
HISTORY_DAYS = 14
# It is measured at these shadow prices, which are shares of the median daily range of prices.
SHARES_OF_RANGE = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.55, 0.9, 2.0])
# This many days' allowance is kept in reserve.
RESERVE_DAYS = 2.0
# Savings beyond the reserve are spent over this many days.
SPENDING_DAYS = 10.0


class ShadowPrices:
    """Sets the shadow price for each solve, from a curve of throughput against shadow price."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._measured_in_week = setup, -1
        self._shadow_prices = self._daily_throughputs = np.zeros(len(SHARES_OF_RANGE))

    def at(self, interval: int, remaining_throughput: float) -> float:
        """Return the shadow price for a solve at `interval`, or 0 if there is no allowance."""
        setup, daily = self._setup, self._setup.daily_allowance
        if setup.options.cycles_per_day is None:
            return 0.0
        week = setup.day[interval] // 7
        if week != self._measured_in_week:
            self._measured_in_week = week
            self._measure_curve(setup.series.period_at(interval) - setup.lag)
        affordable = daily + (remaining_throughput - RESERVE_DAYS * daily) / SPENDING_DAYS
        # The throughputs are negated because interpolation needs points that rise.
        return float(np.interp(-affordable, -self._daily_throughputs, self._shadow_prices))

    def _measure_curve(self, today: int) -> None:
        """Measure the throughput at each shadow price, on the periods before `today`."""
        setup, series = self._setup, self._setup.series
        oldest = max(today - HISTORY_DAYS // series.days, 0)
        first, stop = series.period.searchsorted([oldest, today]).tolist()
        prices = series.table[series.period[first:stop], series.slot[first:stop]]
        store = setup.battery.simplified(len(prices))
        site = setup.site.during(first, stop) if setup.site else None

        def throughput(shadow_price: float) -> float:
            charged = store.with_shadow_price(shadow_price)
            if site:
                inventory = best_inventories(charged, prices, site, None, start=0.0).inventory
            else:
                inventory = best_plan(charged, prices).inventory
            return -np.diff(inventory).clip(max=0).sum()

        fee = site.import_fee if site else 0.0
        daily_range = np.median(np.ptp(series.table[oldest:today], axis=1)) + fee
        self._shadow_prices = SHARES_OF_RANGE * daily_range
        days = len(prices) * series.hours / 24
        daily = np.minimum.accumulate(list(map(throughput, self._shadow_prices))) / days
        # A slight tilt makes the curve fall strictly, so that it can be inverted.
        self._daily_throughputs = daily - ROUNDING * store.capacity * np.arange(len(daily))
