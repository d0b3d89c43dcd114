"""Refit, solve and trade, day by day, in either market; and lean on the schedule if need be."""

from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rlmc.battery.allowance import Tolls
from rlmc.battery.day_policy import DayOutlook, DayOutlooks
from rlmc.battery.horizon import Offer
from rlmc.battery.operation import Operation, profits
from rlmc.battery.outlook import Outlook
from rlmc.battery.programme import Allowed, best_inventories
from rlmc.battery.setup import DAY_AHEAD, Setup
from rlmc.battery.spread_policy import SpreadOutlooks
from rlmc.storage.model.planner import best_plan
from rlmc.support.arrays import Array
from rlmc.support.progress import progress

# The model's record against the schedule has this half-life, and counts from this age, in cycles.
RECORD, SHORTEST_RECORD = 30.0, 7
# It starts to lean when it is so many standard errors behind, and follows the schedule at so many.
LEANS_FROM, LEANS_FULLY = 0.5, 2.0


class Viewpoint(NamedTuple):
    """An outlook as it stood before an interval."""

    outlook: Outlook
    interval: int


class Traded(NamedTuple):
    operation: Operation
    forecast: Array  # by interval of the test
    shock: Array
    last_day: Viewpoint
    after_the_end: Viewpoint


def trade(setup: Setup) -> Traded:
    outlooks = DayOutlooks(setup) if setup.day_ahead is None else SpreadOutlooks(setup)
    operation, tolls, prices = Operation(setup), Tolls(setup), setup.series.prices
    solves = outlooks.starts()
    inside = solves[(solves > setup.first) & (solves < len(prices))].tolist()
    seen, whole_day = np.zeros((len(prices), 2)), None
    for start, stop in progress(list(pairwise([setup.first, *inside, len(prices)])), "backtest"):
        outlook = outlooks.at(start, tolls.at(start, operation.bank))
        latest = Viewpoint(copy(outlook), start)
        whole_day = latest if stop - start >= setup.series.slots - 1 else whole_day
        schedule = None
        if setup.options.market == DAY_AHEAD:
            assert isinstance(outlook, DayOutlook)
            schedule = _bids(setup, outlook, operation)
        for now in range(start, stop):
            seen[now] = outlook.observe(now, prices[now])
            if schedule is not None:
                operation.trade(operation.to_reach(schedule[now - start + 1]))
            elif setup.is_open[now]:
                room, toll = operation.room(), outlook.horizon.toll
                offer = Offer(setup.store, setup.site, now, operation.kept, *room, toll)
                operation.trade(offer.best(prices[now], *outlook.worth(now)))
            else:
                operation.trade(0.0)
    end = len(prices)
    after = Viewpoint(outlooks.at(end, tolls.at(end, operation.bank)), end)
    forecast, shock = seen[setup.first :].T
    return Traded(operation, forecast, shock, whole_day or latest, after)


def _bids(setup: Setup, outlook: DayOutlook, operation: Operation) -> Array:
    """The inventories of the best plan at the forecast prices, from the present one on."""
    prices, now, horizon = outlook.expected_prices(), operation.now, outlook.horizon
    skipped = outlook.step_of(now)
    store = horizon.store.during(skipped, horizon.store.steps)
    held = float(np.clip(operation.held, store.lowest[0], store.highest[0]))
    prices, worth = prices[skipped:], outlook.worth_at_the_end
    if not setup.needs_a_programme:
        return best_plan(store.starting_with(held), prices, worth).inventory
    day = setup.day[now : now + len(prices)] - setup.day[now]
    allowed = Allowed(
        day, np.append(0, np.full(day[-1], setup.daily_allowance).cumsum()) + operation.bank
    )
    site = horizon.site and horizon.site.during(skipped, horizon.store.steps)
    return best_inventories(store, prices, site, allowed, held, worth).inventory


class Leaned(NamedTuple):
    operation: Operation
    weights: Array  # of the schedule, by interval


def lean(setup: Setup, model: Operation, schedule: Operation) -> Leaned:
    """Hold a mix of what each would hold alone. Its weight rests on the days before."""
    cycle = setup.series.cycle[setup.first :] - setup.series.cycle[setup.first]
    lead = np.bincount(cycle, profits(setup, model.bought) - profits(setup, schedule.bought))
    by_cycle = [_weight(lead[: max(today - setup.lag, 0)]) for today in range(len(lead))]
    weights = np.array(by_cycle)[cycle]
    if not weights.any():
        return Leaned(model, weights)
    # Until the first day that leans, it is the model itself, and not a copy that rounding moves.
    alone = int((weights > 0).argmax())
    mix = model.inventory + weights * (schedule.inventory - model.inventory)
    return Leaned(Operation(setup).buy_each(model.bought[:alone]).follow(mix[alone:]), weights)


def _weight(lead: Array) -> float:
    if len(lead) < SHORTEST_RECORD:
        return 0.0
    recency = 0.5 ** (np.arange(len(lead))[::-1] / RECORD)
    recency /= recency.sum()
    mean = recency @ lead
    error = np.sqrt(recency**2 @ (lead - mean) ** 2)
    behind = -mean / error if error else -np.sign(mean) * LEANS_FULLY
    return float(np.clip((behind - LEANS_FROM) / (LEANS_FULLY - LEANS_FROM), 0, 1))
