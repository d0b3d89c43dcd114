"""What to compare a policy with: perfect foresight from above, and a fixed schedule from below."""

from dataclasses import replace

import numpy as np

from rlmc.battery.operation import Operation, profits
from rlmc.battery.programme import Allowed, best_inventories
from rlmc.battery.setup import Setup
from rlmc.storage.model.planner import best_loop, best_plan
from rlmc.support.arrays import Array

WEEKS_OF_HISTORY = 4  # behind a fixed schedule
# Perfect foresight gets a note if a better plan could earn this share more.
NEAR_ENOUGH = 1e-3


def perfect_foresight(setup: Setup) -> Operation:
    first, stop = setup.first, setup.test.stop
    is_open = setup.is_open[first:]
    prices = np.where(is_open, setup.series.prices[first:], 0.0)
    store = setup.battery.on(setup.times[first : stop + 1], is_open)
    if not setup.needs_a_programme:
        return Operation(setup).follow(best_plan(store, prices).inventory[1:])
    site, day = (
        setup.site and setup.site.during(first, stop),
        setup.day[first:stop] - setup.day[first],
    )
    allowed = Allowed(day, setup.daily_allowance * np.arange(1, day[-1] + 2))
    plan = best_inventories(store, prices, site, allowed, setup.battery.terms.start)
    operation = Operation(setup).follow(plan.inventory[1:])
    most = plan.bound - (site.cash(np.arange(len(prices)), prices, 0.0).sum() if site else 0.0)
    if most - profits(setup, operation.bought).sum() > NEAR_ENOUGH * abs(most) + 1e-6:
        setup.notes.append(
            f"Perfect foresight is the best plan that was found. None earns more than {most:,.2f}."
        )
    return operation


def fixed_schedule(setup: Setup) -> Operation:
    """Repeat the best loop for the mean day of the last weeks, and renew it every week."""
    series, week = setup.series, 7 // setup.series.days
    cycles = series.cycle[setup.first :]
    loops = [
        _loop(setup, max(now - WEEKS_OF_HISTORY * week, 0), now - setup.lag)
        for now in range(cycles[0], cycles[-1] + 1, week)
    ]
    wanted = np.array(loops)[(cycles - cycles[0]) // week, series.slot[setup.first :]]
    return Operation(setup).buy_each(wanted)


def _loop(setup: Setup, first: int, stop: int) -> Array:
    """The amounts to buy in each slot, from the means of these cycles."""
    series, store = setup.series, setup.battery.simplified(setup.series.slots)
    prices = series.table[first:stop].mean(axis=0)
    if not setup.needs_a_programme:
        return best_loop(store, prices)
    past, site = (series.cycle >= first) & (series.cycle < stop), setup.site
    if site:
        count = np.bincount(series.slot[past], minlength=series.slots).clip(1)
        generation, demand = (
            np.bincount(series.slot[past], each[past], series.slots) / count
            for each in (site.generation, site.demand)
        )
        site = replace(site, generation=generation, demand=demand)
    allowed = Allowed(np.zeros(series.slots, int), np.array([setup.daily_allowance * series.days]))
    return store.bought_for(np.diff(best_inventories(store, prices, site, allowed, None).inventory))
