"""A store's limits by date, narrowed to the inventories from which all later ones can be met."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.models.store.asset import Direction, Store
from rlmc.models.store.case import StoreTerms, written
from rlmc.support.arrays import Array

# A limit that is missed by this share of the inventory, or less, is missed by rounding.
ROUNDING = 1e-10


class Interval(NamedTuple):
    low: float
    high: float


class FullRate(NamedTuple):
    """Where trading at the full rate leads. It is linear between these inventories."""

    held: Array
    after: Array


class Edge(NamedTuple):
    level: float  # NaN if no inventory is safe
    has_hole: bool  # whether some inventories beyond it are safe too


def store_on_calendar(terms: StoreTerms, dates: pd.DatetimeIndex) -> tuple[Store, list[str]]:
    """The store, and the dates on which its band leaves out inventories that are feasible."""
    usual_inject, usual_withdraw = terms.usual_rates
    inject = _by_step(terms, dates, "inject", usual_inject)
    withdraw = _by_step(terms, dates, "withdraw", usual_withdraw)
    store = replace(
        Store.with_caps(terms, inject, withdraw),
        lowest=np.append(0.0, _by_step(terms, dates, "minimum", terms.minimum)),
        highest=np.append(terms.capacity, _by_step(terms, dates, "maximum", terms.capacity)),
    )
    return _narrowed_backward(_narrowed_forward(store, dates), dates)


def _by_step(terms: StoreTerms, dates: pd.DatetimeIndex, name: str, usual: float) -> Array:
    """One term for each step, where a period may replace its usual value."""
    starts, values = dates[:-1], np.full(len(dates) - 1, usual)
    for number, period in enumerate(terms.periods, start=1):
        during = (starts >= period.first) & (starts <= period.last)
        if not during.any():
            raise ValueError(
                f"store.periods[{number}]: no step starts between {written(period.first)} and "
                f"{written(period.last)}. A period applies to the steps that start in it. "
                "Correct its dates, or remove it."
            )
        if getattr(period, name) is not None:
            values[during] = getattr(period, name)
    return values


def _full_rate(store: Store, direction: Direction, step: int, among: Interval) -> FullRate:
    levels, over = direction.levels, direction.rates - direction.caps[step]
    k = np.flatnonzero(over[:-1] * over[1:] < 0)  # where the ratchets cross the step's cap
    crossings = levels[k] + np.diff(levels)[k] * over[k] / (over[k] - over[k + 1])
    held = np.unique(np.concatenate([levels, crossings]).clip(*among))
    return FullRate(held, store.retained * held + direction.gain * direction.most(step, held))


def _narrowed_forward(store: Store, dates: pd.DatetimeIndex) -> Store:
    """Add the end, and leave out what the store can never reach, since a grid spans the band."""
    terms, lowest, highest = store.terms, store.lowest.copy(), store.highest.copy()
    now = ever = Interval(terms.start, terms.start)
    for step in range(store.steps):
        day, allowed = written(dates[step]), Interval(lowest[step + 1], highest[step + 1])
        reached = Interval(
            _full_rate(store, store.selling, step, now).after.min(),
            _full_rate(store, store.buying, step, now).after.max(),
        )
        slack = ROUNDING * max(reached.high, ever.high)
        _require_within_reach(allowed, reached, slack, day)
        now = Interval(*np.clip(reached, *allowed))
        ever = Interval(min(ever.low, now.low), max(ever.high, now.high))
    if (end := terms.end_level) is not None:
        _require_end(terms, end, allowed, now, slack, day)
        lowest[-1] = highest[-1] = end
        ever = Interval(min(ever.low, end), max(ever.high, end))
    capacity = float(min(ever.high or 1.0, terms.capacity))
    bottom = ever.low if ever.low < ever.high else 0.0
    return replace(
        store,
        lowest=lowest.clip(bottom, capacity),
        highest=highest.clip(bottom, capacity),
        capacity=capacity,
    )


def _require_within_reach(allowed: Interval, reached: Interval, slack: float, day: str) -> None:
    if allowed.low > allowed.high:
        raise ValueError(
            f"store: on {day} the minimum of {allowed.low:g} exceeds the maximum of "
            f"{allowed.high:g}. Change one of them."
        )
    if reached.high < allowed.low - slack:
        raise ValueError(
            f"store: the minimum of {allowed.low:g} on {day} cannot be reached; the store can "
            f"hold at most {reached.high:g} by then. Lower it, or raise start or inject."
        )
    if reached.low > allowed.high + slack:
        raise ValueError(
            f"store: the maximum of {allowed.high:g} on {day} cannot be reached; the store still "
            f"holds at least {reached.low:g} then. Raise it or withdraw, or lower start."
        )


def _require_end(
    terms: StoreTerms, end: float, allowed: Interval, reached: Interval, slack: float, day: str
) -> None:
    if not allowed.low <= end <= allowed.high:
        name, limit = ("minimum", allowed.low) if end < allowed.low else ("maximum", allowed.high)
        raise ValueError(
            f"store.end: {terms.end} cannot be reached, because the {name} on {day} is "
            f"{limit:g}. Set end to {limit:g}, or lift the {name} for the last dates under "
            "store.periods."
        )
    if not reached.low - slack <= end <= reached.high + slack:
        raise ValueError(
            f"store.end: {terms.end} cannot be reached. After {day} the inventory can only "
            f"be from {reached.low:g} to {reached.high:g}. Change end or start, raise "
            f"{'withdraw' if end < reached.low else 'inject'}, or add steps."
        )


def _narrowed_backward(store: Store, dates: pd.DatetimeIndex) -> tuple[Store, list[str]]:
    """Keep only the inventories from which the next step's band is within reach.

    A ratchet that falls faster than the inventory rises can split that set. The band then takes
    the piece with no gap towards the side that is safe.
    """
    lowest, highest, holes = store.lowest.copy(), store.highest.copy(), []
    slack, start = ROUNDING * store.capacity, store.terms.start
    for step in reversed(range(store.steps)):
        stated = Interval(lowest[step], highest[step])
        filling = _full_rate(store, store.buying, step, stated)
        emptying = _full_rate(store, store.selling, step, stated)
        low = _edge(filling.held, filling.after - lowest[step + 1], slack)
        high = _edge(emptying.held[::-1], highest[step + 1] - emptying.after[::-1], slack)
        leaves_out_start = step == 0 and not low.level - slack <= start <= high.level + slack
        if leaves_out_start or not low.level <= high.level + slack:
            raise ValueError(
                f"store.ratchets: around {written(dates[step])} no band of inventories "
                "is sure to meet the limits and the end, because a rate jumps or falls to "
                "zero there. Make the ratchets gentler, or loosen the limits or the end."
            )
        if low.has_hole or high.has_hole:
            holes.append(written(dates[step]))
        lowest[step], highest[step] = min(low.level, high.level), high.level
    lowest[0], highest[0] = min(lowest[0], start), max(highest[0], start)
    return replace(store, lowest=lowest, highest=highest), holes


def _edge(held: Array, room: Array, slack: float) -> Edge:
    """Where `room`, linear between these levels, is negative for the last time."""
    short = np.flatnonzero(room < -slack)
    if not len(short):
        return Edge(held[0], has_hole=False)
    if (k := short[-1]) == len(held) - 1:
        return Edge(np.nan, has_hole=True)
    share = min(room[k] / (room[k] - room[k + 1]), 1.0)
    return Edge(held[k] + (held[k + 1] - held[k]) * share, has_hole=bool(len(short) <= k))
