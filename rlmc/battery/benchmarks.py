"""The benchmarks for a policy: perfect foresight as a ceiling, a fixed schedule as a baseline."""

from dataclasses import replace

import numpy as np

from rlmc.battery.operation import Operation, profits
from rlmc.battery.programme import ThroughputLimits, best_inventories
from rlmc.battery.setup import Setup
from rlmc.storage.model.planner import best_loop, best_plan
from rlmc.support.arrays import Array
from rlmc.support.tolerances import NEGLIGIBLE

# The fixed schedule is planned on the mean prices of this many past weeks.
WEEKS_OF_HISTORY = 4
# Perfect foresight gets a note if a better plan might earn this share more than the one found.
NOTABLE_GAP = 1e-3


def perfect_foresight(setup: Setup) -> Operation:
    """Return the trades of the best plan for the whole backtest, made with every price known.

    With a site or a limit on cycles, the plan may fall short of the optimum. A note is added to the
    setup if it may do so by more than `NOTABLE_GAP`.
    """
    first, stop = setup.first, setup.test.stop
    is_open = setup.is_open[first:]
    prices = np.where(is_open, setup.series.prices[first:], 0.0)
    store = setup.battery.as_store(setup.times[first : stop + 1], is_open)
    if not setup.needs_a_programme:
        return Operation(setup).follow(best_plan(store, prices).inventory[1:])

    site = setup.site.during(first, stop) if setup.site else None
    day = setup.day[first:stop] - setup.day[first]
    limits = ThroughputLimits(day, setup.daily_allowance * np.arange(1, day[-1] + 2))
    plan = best_inventories(store, prices, site, limits, setup.battery.terms.start)
    operation = Operation(setup).follow(plan.inventory[1:])

    bound = plan.bound
    if site:  # count only what the battery adds to the site
        bound -= site.cash(np.arange(len(prices)), prices, 0.0).sum()
    if bound - profits(setup, operation.bought).sum() > NOTABLE_GAP * abs(bound) + NEGLIGIBLE:
        setup.notes.append(
            "The perfect-foresight plan is the best that was found, and may not be optimal. No "
            f"plan earns more than {bound:,.2f}."
        )
    return operation


def fixed_schedule(setup: Setup) -> Operation:
    """Return the trades of a schedule that repeats in every period, and is planned each week.

    It is the best such schedule for the mean prices of the last `WEEKS_OF_HISTORY` weeks.
    """
    series, per_week = setup.series, 7 // setup.series.days
    periods = series.period[setup.first :]
    schedules = [
        _cyclic_schedule(setup, max(now - WEEKS_OF_HISTORY * per_week, 0), now - setup.lag)
        for now in range(periods[0], periods[-1] + 1, per_week)
    ]
    week = (periods - periods[0]) // per_week
    return Operation(setup).buy_each(np.array(schedules)[week, series.slot[setup.first :]])


def _cyclic_schedule(setup: Setup, first: int, stop: int) -> Array:
    """Return the MWh to buy in each slot, for the mean of the periods from `first` up to `stop`.

    The schedule ends with the inventory that it starts with, so it can be repeated.
    """
    series, store = setup.series, setup.battery.simplified(setup.series.slots)
    prices = series.table[first:stop].mean(axis=0)
    if not setup.needs_a_programme:
        return best_loop(store, prices)

    site = setup.site
    if site:
        past = (series.period >= first) & (series.period < stop)
        count = np.bincount(series.slot[past], minlength=series.slots).clip(1)
        generation, demand = (
            np.bincount(series.slot[past], values[past], series.slots) / count
            for values in (site.generation, site.demand)
        )
        site = replace(site, generation=generation, demand=demand)
    allowance = setup.daily_allowance * series.days
    limits = ThroughputLimits(np.zeros(series.slots, int), np.array([allowance]))
    plan = best_inventories(store, prices, site, limits, start=None)
    return store.bought_for(np.diff(plan.inventory))
