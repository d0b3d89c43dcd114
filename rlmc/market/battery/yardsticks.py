"""What to compare a policy with: perfect foresight from above, and a fixed schedule from below.

Each gives the amount bought in every interval.
"""

import numpy as np

from rlmc.market.battery.asset import Battery
from rlmc.market.battery.intervals import Intervals
from rlmc.models.store.planner import best_loop, best_plan
from rlmc.support.arrays import Array

WEEKS_OF_HISTORY = 4  # behind a fixed schedule


def perfect_foresight(battery: Battery, prices: Array) -> Array:
    known, bought = ~np.isnan(prices), np.zeros(len(prices))
    bought[known] = best_plan(battery.store(known[known]), prices[known]).bought
    return bought


def fixed_schedule(battery: Battery, series: Intervals, first: int) -> Array:
    """Repeat the best loop for the mean shape of the last weeks, and renew it every week."""
    cycles, week = series.cycle[first:], 7 // series.days
    one_cycle = battery.store(np.ones(series.slots, bool))
    loops = [
        best_loop(one_cycle, series.table[max(now - WEEKS_OF_HISTORY * week, 0) : now].mean(axis=0))
        for now in range(cycles[0], cycles[-1] + 1, week)
    ]
    wanted = np.array(loops)[(cycles - cycles[0]) // week, series.slot[first:]]
    store, bought, held = battery.store(~np.isnan(series.prices[first:])), [], 0.0
    for step, amount in enumerate(wanted.tolist()):
        traded, held = store.trade(step, held, amount)
        bought.append(traded)
    return np.array(bought)
