"""The backtest's main loop, which refits, solves and trades day by day in either market.

`lean` then blends those trades with the fixed schedule, wherever the model has lately done worse.
"""

from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rlmc.battery.allowance import ShadowPrices
from rlmc.battery.day_policy import DayPolicies, DayPolicy
from rlmc.battery.horizon import FeasibleTrades
from rlmc.battery.operation import Operation, profits
from rlmc.battery.programme import ThroughputLimits, best_inventories
from rlmc.battery.rolling_policy import RollingHorizonPolicy
from rlmc.battery.setup import DAY_AHEAD, Setup
from rlmc.battery.spread_policy import SpreadPolicies
from rlmc.storage.model.planner import best_plan
from rlmc.support.arrays import Array
from rlmc.support.progress import progress

# The model's lead in profit over the fixed schedule is averaged with this half-life, in periods.
LEAD_HALF_LIFE = 30.0
# That average is too noisy to use until it covers this many periods.
FEWEST_PERIODS = 7
# The schedule's weight is 0 until the model is LEANS_FROM standard errors behind. It rises linearly
# to 1 at LEANS_FULLY standard errors.
LEANS_FROM, LEANS_FULLY = 0.5, 2.0


class PolicySnapshot(NamedTuple):
    """A rolling-horizon policy in the state that it had just before it observed `interval`."""

    policy: RollingHorizonPolicy
    interval: int


class TradingRun(NamedTuple):
    """The outcome of trading by the model alone."""

    operation: Operation
    forecast: Array  # by interval of the backtest: the price that was forecast on the day before
    innovation: Array  # by interval of the backtest, in standard deviations
    last_day: PolicySnapshot  # at the start of the last whole day, if there is one
    after_the_end: PolicySnapshot  # after the last price


def trade(setup: Setup) -> TradingRun:
    """Trade through the backtest, with a new rolling-horizon policy for each day."""
    policies = DayPolicies(setup) if setup.day_ahead is None else SpreadPolicies(setup)
    operation, shadow_prices, prices = Operation(setup), ShadowPrices(setup), setup.series.prices

    def solve_at(interval: int) -> RollingHorizonPolicy:
        shadow_price = shadow_prices.at(interval, operation.remaining_throughput)
        return policies.solve_at(interval, shadow_price)

    solves, end = policies.solve_intervals(), len(prices)
    within_the_test = solves[(solves > setup.first) & (solves < end)].tolist()
    observations, last_whole_day = np.zeros((end, 2)), None
    for start, stop in progress(list(pairwise([setup.first, *within_the_test, end])), "backtest"):
        policy = solve_at(start)
        latest = PolicySnapshot(copy(policy), start)
        if stop - start >= setup.series.slots - 1:  # a clock change may shorten a whole day
            last_whole_day = latest
        schedule = None
        if setup.options.market == DAY_AHEAD:
            assert isinstance(policy, DayPolicy)
            schedule = _day_ahead_schedule(setup, policy, operation)
        for now in range(start, stop):
            observations[now] = policy.observe(now, prices[now])
            if schedule is None:
                operation.trade(_real_time_trade(setup, policy, operation))
            else:
                operation.trade(operation.to_reach(schedule[now - start + 1]))

    forecast, innovation = observations[setup.first :].T
    after_the_end = PolicySnapshot(solve_at(end), end)
    return TradingRun(operation, forecast, innovation, last_whole_day or latest, after_the_end)


def _real_time_trade(setup: Setup, policy: RollingHorizonPolicy, operation: Operation) -> float:
    """Return the best amount to buy in the current interval, whose price the policy has seen."""
    now = operation.now
    if not setup.is_open[now]:
        return 0.0
    least, most = operation.purchase_limits()
    feasible = FeasibleTrades(
        setup.store, setup.site, now, operation.kept, least, most, policy.horizon.shadow_price
    )
    return feasible.best(setup.series.prices[now], policy.continuation(now))


def _day_ahead_schedule(setup: Setup, policy: DayPolicy, operation: Operation) -> Array:
    """Return the inventories of the best plan at the forecast prices, from the current one on."""
    now, horizon = operation.now, policy.horizon
    first, stop = policy.step_of(now), horizon.store.steps
    prices, store = policy.likeliest_prices()[first:], horizon.store.during(first, stop)
    held = float(np.clip(operation.held, store.lowest[0], store.highest[0]))
    unit_value = policy.terminal_unit_value
    if not setup.needs_a_programme:
        return best_plan(store.starting_with(held), prices, unit_value).inventory
    day = setup.day[now : now + len(prices)] - setup.day[now]
    still_to_accrue = np.append(0, np.full(day[-1], setup.daily_allowance).cumsum())
    limits = ThroughputLimits(day, still_to_accrue + operation.remaining_throughput)
    site = horizon.site.during(first, stop) if horizon.site else None
    return best_inventories(store, prices, site, limits, held, unit_value).inventory


class BlendedOperation(NamedTuple):
    """The trades that result from blending the model with the fixed schedule."""

    operation: Operation
    weights: Array  # the schedule's weight in each interval of the backtest


def lean(setup: Setup, model: Operation, schedule: Operation) -> BlendedOperation:
    """Return the trades of a battery that blends the model's policy with the fixed schedule.

    It aims at a weighted mean of the inventories that `model` and `schedule` hold alone. Each
    period's weight depends only on the profits of those two in earlier periods.
    """
    period = setup.series.period[setup.first :] - setup.series.period[setup.first]
    lead = np.bincount(period, profits(setup, model.bought) - profits(setup, schedule.bought))
    by_period = [_schedule_weight(lead[: max(today - setup.lag, 0)]) for today in range(len(lead))]
    weights = np.array(by_period)[period]
    if not weights.any():
        return BlendedOperation(model, weights)
    # Before the first positive weight, repeat the model's purchases. Following its inventories
    # would change them by rounding, and an early trade would then depend on later prices.
    first_blended = int((weights > 0).argmax())
    blend = model.inventory + weights * (schedule.inventory - model.inventory)
    operation = Operation(setup).buy_each(model.bought[:first_blended])
    return BlendedOperation(operation.follow(blend[first_blended:]), weights)


def _schedule_weight(lead: Array) -> float:
    """Return the schedule's weight, given the model's profit less the schedule's in each period."""
    if len(lead) < FEWEST_PERIODS:
        return 0.0
    recency = 0.5 ** (np.arange(len(lead))[::-1] / LEAD_HALF_LIFE)
    recency /= recency.sum()
    mean = recency @ lead
    standard_error = np.sqrt(recency**2 @ (lead - mean) ** 2)
    if standard_error == 0:
        return 1.0 if mean < 0 else 0.0
    behind = -mean / standard_error
    return float(np.clip((behind - LEANS_FROM) / (LEANS_FULLY - LEANS_FROM), 0, 1))
