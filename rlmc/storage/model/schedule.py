"""Apply a case's terms to its calendar, to get the rates, costs and limits of each step."""

import warnings
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from rlmc.readers.dates import written
from rlmc.storage.cases.calendar import Dates, discounts
from rlmc.storage.cases.case import Case
from rlmc.storage.cases.terms import StoreTerms, Swing
from rlmc.storage.model.asset import Store
from rlmc.storage.model.band import narrowed
from rlmc.storage.model.rates import Direction
from rlmc.support.arrays import Array, Mask
from rlmc.support.warnings import AccuracyWarning


def store_of(case: Case, dates: Dates) -> Store:
    """Return the case's store or swing contract, with its limits narrowed to the feasible set.

    If the valuation date is before the first trade, step 0 is the wait between the two.
    """
    if case.swing:
        store = _swing(case.swing, dates)
    else:
        assert case.store
        store = on_dates(case.store, dates)
    return narrowed(in_the_market(store, case, dates), dates.all)


def in_the_market(store: Store, case: Case, dates: Dates) -> Store:
    """Return the store with the bid-ask spread, the discount factors and any initial wait.

    The wait is one idle step, from the valuation date to the first trade. The spread is added in
    place, so the caller must not go on using `store`.
    """
    if case.price.spread:
        half_spread = dates.means(case.price.spread, "price.spread", lasts=True) / 2
        store.buying.premiums[:] += half_spread
        store.selling.premiums[:] += half_spread
    store = store.after_idling(int(dates.waits))  # prices move before the first trade
    return replace(store, discounts=discounts(case.discount, dates.all))


def on_dates(terms: StoreTerms, dates: Dates) -> Store:
    """Return the store over the trading steps, with its periods and gates as they are stated."""
    store = _with_periods(terms, dates)
    _add_gates(store, dates)
    return store


def _swing(swing: Swing, dates: Dates) -> Store:
    """Return a swing contract as a store that can only sell, and pays the strike on each unit."""
    steps = len(dates.trading) - 1
    store = Store.usual(swing.as_store(steps), steps)
    store.obliged[:] = swing.step_minimum
    store.selling.premiums[:] = dates.means(swing.strike, "swing.strike", lasts=True)
    store.highest[-1] = swing.most_left(steps)
    return store


def _with_periods(terms: StoreTerms, dates: Dates) -> Store:
    """Return the store with its `minimum`, and with each period's terms in that period's steps.

    Where two periods set the same term for a step, the one that is listed later wins.
    """
    starts = dates.trading[:-1]
    store, steps_of = Store.usual(terms, len(starts)), _steps_of_each_period(terms, dates)

    def by_step(name: str, usual: float) -> Array:
        values = np.full(len(starts), usual)
        for period, during in zip(terms.periods, steps_of, strict=True):
            if getattr(period, name) is not None:
                values[during] = getattr(period, name)
        return values

    # By step: which table of ratchets applies, and whether that table has any rows.
    table, has_rows = np.zeros(len(starts), np.int64), np.full(len(starts), bool(terms.ratchets))
    own = [(p, at) for p, at in zip(terms.periods, steps_of, strict=True) if p.ratchets is not None]
    for number, (period, during) in enumerate(own, start=1):
        table[during], has_rows[during] = number, bool(period.ratchets)

    def dated(usual: Direction, name: str, rate: float) -> Direction:
        caps, costs = by_step(name, rate), by_step(f"{name}_cost", getattr(terms, f"{name}_cost"))
        has_no_rate = np.isinf(caps) & ~has_rows
        if has_no_rate.any():
            day = written(starts[has_no_rate][0])
            raise ValueError(f"store: {name} is missing on {day}. Give it, or ratchets.")
        return usual._replace(
            caps=np.minimum(caps, terms.most_moved / abs(usual.gain)),
            table=table,
            costs=costs + by_step("wear_cost", terms.wear_cost) * abs(usual.gain),
        )

    inject, withdraw = terms.usual_rates
    return replace(
        store,
        buying=dated(store.buying, "inject", inject),
        selling=dated(store.selling, "withdraw", withdraw),
        lowest=np.append(0.0, by_step("minimum", terms.minimum)),
        highest=np.append(terms.capacity, by_step("maximum", terms.capacity)),
    )


def _steps_of_each_period(terms: StoreTerms, dates: Dates) -> list[Mask]:
    """Return, for each period, whether each trading step starts in it: (steps,)."""
    starts, lengths = dates.trading[:-1], dates.trading[1:] - dates.trading[:-1]
    found = []
    for number, period in enumerate(terms.periods, start=1):
        first, last = dates.beginning_of(period.first), dates.end_of_day(period.last)
        during = (starts >= first) & (starts <= last)
        if not during.any():
            raise ValueError(
                f"store.periods[{number}]: no step starts between {written(period.first)} and "
                f"{written(period.last)}. A period applies to the steps that start in it. "
                "Correct its dates, or remove it."
            )
        # A last date with no time of day was read as the last second of that day.
        is_whole_days = period.first < period.last and period.last.second == 59
        if is_whole_days and last - first < lengths[during].min() / 2:
            warnings.warn(
                f"store.periods[{number}] is much shorter than the step that starts in it, and "
                "applies to all of that step. Scale its rates, or use shorter steps.",
                AccuracyWarning,
                stacklevel=2,
            )
        found.append(during)
    return found


def _add_gates(store: Store, dates: Dates) -> None:
    """Tighten the store's limits, in place, on the date of each gate."""
    for number, gate in enumerate(store.terms.gates, start=1):
        step = _step_of_gate(dates.beginning_of(gate.date), dates.trading, f"store.gates[{number}]")
        if gate.minimum is not None:
            store.lowest[step] = max(store.lowest[step], gate.minimum)
        if gate.maximum is not None:
            store.highest[step] = min(store.highest[step], gate.maximum)
        if step == 0 and not store.lowest[0] <= store.terms.start <= store.highest[0]:
            raise ValueError(
                f"store.gates[{number}]: as {written(gate.date)} begins the store holds its start, "
                f"{store.terms.start:g}, which this gate forbids. Change one of them."
            )


def _step_of_gate(moment: datetime, boundaries: pd.DatetimeIndex, place: str) -> int:
    """Return the step that begins exactly at `moment`. `place` names the gate in an error."""
    step = int(boundaries.searchsorted(moment))
    if step == len(boundaries) or boundaries[step] != moment:
        nearest = " or ".join(map(written, boundaries[max(step - 1, 0) : step + 1]))
        raise ValueError(f"{place}: no step begins on {written(moment)}. Move it to {nearest}.")
    return step
