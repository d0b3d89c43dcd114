"""A store's limits by date, narrowed to the inventories from which all later ones can be met.

A ratchet that jumps, or changes faster than the inventory, can put holes among those.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers.dates import written
from rlmc.storage.model.asset import Store
from rlmc.storage.model.rates import JUST_BELOW, Direction, jumps_of
from rlmc.support.arrays import Array, Mask
from rlmc.support.tolerances import CONSISTENT_LIMITS
from rlmc.support.warnings import AccuracyWarning


class Interval(NamedTuple):
    low: float
    high: float


class FullRate(NamedTuple):
    """Where trading at the full rate leads. It is linear between these inventories."""

    held: Array
    after: Array

    @classmethod
    def of(cls, store: Store, direction: Direction, step: int, among: Interval) -> "FullRate":
        return cls.at(store, direction, step, np.unique(direction.bends(step).clip(*among)))

    @classmethod
    def at(cls, store: Store, direction: Direction, step: int, held: Array) -> "FullRate":
        return cls(held, store.retained[step] * held + direction.gain * direction.most(step, held))


def narrowed(store: Store, dates: pd.DatetimeIndex) -> Store:
    return _narrowed_backward(_narrowed_forward(store, dates), dates)


def _narrowed_forward(store: Store, dates: pd.DatetimeIndex) -> Store:
    """Add the end, and leave out what the store can never reach, since a grid spans the band."""
    terms, lowest, highest = store.terms, store.lowest.copy(), store.highest.copy()
    now = ever = Interval(terms.start, terms.start)
    jumps = jumps_of(terms)
    held_up = held_down = ""  # the limits that last kept it from going lower, and higher
    repeats, before = _repeats(store), None
    for step in range(store.steps):
        if repeats[step] and now == before and repeats[step + 1]:
            continue  # which saves a long series most of its steps
        before = now
        allowed = Interval(lowest[step + 1], highest[step + 1])
        reached = _reached(store, step, now, jumps)
        slack = CONSISTENT_LIMITS * max(reached.high, ever.high)
        if max(allowed.low, reached.low - slack) > min(allowed.high, reached.high + slack):
            raise _out_of_reach(_names(store, dates, step), allowed, reached, held_up, held_down)
        if reached.low <= allowed.low:
            held_up = _names(store, dates, step).minimum if allowed.low > 0 else ""
        if reached.high >= allowed.high:
            held_down = _names(store, dates, step).maximum if allowed.high < terms.capacity else ""
        now = Interval(*np.clip(reached, *allowed))
        ever = Interval(min(ever.low, now.low), max(ever.high, now.high))
    if (end := terms.end_level) is not None:
        if not now.low - slack <= end <= now.high + slack:
            raise _end_out_of_reach(store, dates, now, held_up if end < now.low else held_down)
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


def _repeats(store: Store) -> Mask:
    """(steps + 1,): whether each step has the rates and the limits of the one before."""
    buying, selling, limits = store.buying, store.selling, (store.lowest, store.highest)
    rates = buying.caps, buying.table, selling.caps, selling.table, store.retained
    terms = np.array([*rates, *(each[:-1] for each in limits), *(each[1:] for each in limits)])
    return np.concatenate([[False], (terms[:, 1:] == terms[:, :-1]).all(axis=0), [False]])


def _reached(store: Store, step: int, now: Interval, jumps: Array) -> Interval:
    """From inventories on either side of each jump, but none in the sliver between."""
    below = JUST_BELOW * store.terms.capacity

    def after(direction: Direction) -> Array:
        held = direction.bends(step)
        for jump in jumps:
            held = np.append(held[(held <= jump - below) | (held >= jump)], [jump - below, jump])
        return FullRate.at(store, direction, step, held.clip(*now)).after

    return Interval(after(store.selling).min(), after(store.buying).max())


class Names(NamedTuple):
    """How messages call the two limits that apply after a step."""

    minimum: str
    maximum: str


def _names(store: Store, dates: pd.DatetimeIndex, step: int) -> Names:
    def name(kind: str, level: float) -> str:
        for gate in store.terms.gates:
            if getattr(gate, kind) == level and gate.date.date() == dates[step + 1].date():
                return f"the gate's {kind} of {level:g} as {written(gate.date)} begins"
        return f"the {kind} of {level:g} on {written(dates[step])}"

    return Names(name("minimum", store.lowest[step + 1]), name("maximum", store.highest[step + 1]))


def _out_of_reach(
    names: Names, allowed: Interval, reached: Interval, held_up: str, held_down: str
) -> ValueError:
    if allowed.low > allowed.high:
        return ValueError(f"store: {names.minimum} exceeds {names.maximum}. Change one of them.")
    if reached.high < allowed.low:
        remedy = f"raise inject or {held_down}" if held_down else "raise start or inject"
        return ValueError(
            f"store: {names.minimum} cannot be reached; the store can hold at most "
            f"{reached.high:g} by then. Lower it, or {remedy}."
        )
    return ValueError(
        f"store: {names.maximum} cannot be reached; the store still holds at least "
        f"{reached.low:g} then. Raise it or withdraw, or lower {held_up or 'start'}."
    )


def _end_out_of_reach(
    store: Store, dates: pd.DatetimeIndex, reached: Interval, blocker: str
) -> ValueError:
    terms = store.terms
    rate = "withdraw" if (terms.end_level or 0.0) < reached.low else "inject"
    span = f"After {written(dates[-2])} the inventory can only be from {reached.low:g} to "
    span += f"{reached.high:g}."
    if blocker:
        return ValueError(
            f"store.end: {terms.end} cannot be reached, because {blocker} leaves too little time "
            f"to {rate}. {span} Loosen that limit or lift it sooner, under store.periods, or "
            "change end."
        )
    return ValueError(
        f"store.end: {terms.end} cannot be reached. {span} Change end or start, raise {rate}, or "
        "add steps."
    )


def _narrowed_backward(store: Store, dates: pd.DatetimeIndex) -> Store:
    """Keep only the inventories from which the next step's are within reach."""
    lowest, highest, terms = store.lowest.copy(), store.highest.copy(), store.terms
    holes: dict[int, Array] = {}
    slack, jumps = CONSISTENT_LIMITS * store.capacity, jumps_of(terms)
    one_piece = terms.avoid_holes or terms.max_cycles is not None
    pieces, first_avoided = [Interval(lowest[-1], highest[-1])], None
    repeats, later = _repeats(store), None
    for step in reversed(range(store.steps)):
        if repeats[step] and repeats[step + 1] and pieces == later and len(pieces) == 1:
            lowest[step], highest[step] = pieces[0]
            continue
        stated, later, pieces = Interval(lowest[step], highest[step]), pieces, []
        filling = FullRate.of(store, store.buying, step, stated)
        emptying = FullRate.of(store, store.selling, step, stated)
        for target in later:
            can_fill = _where_not_negative(filling.held, filling.after - target.low, slack)
            can_empty = _where_not_negative(emptying.held, target.high - emptying.after, slack)
            if one_piece and max(len(can_fill), len(can_empty)) > 1:
                can_fill, can_empty, first_avoided = can_fill[-1:], can_empty[:1], dates[step]
            pieces += [
                Interval(max(a.low, b.low), min(a.high, b.high))
                for a in can_fill
                for b in can_empty
            ]
        pieces = _off_the_ramps(_joined(pieces, slack), jumps, JUST_BELOW * terms.capacity, slack)
        if step == 0:
            pieces = [p for p in pieces if p.low - slack <= terms.start <= p.high + slack]
        if not pieces:
            raise _no_way_through(dates[step], one_piece)
        lowest[step], highest[step] = pieces[0].low, pieces[-1].high
        if len(pieces) > 1:
            holes[step] = np.ravel(pieces)[1:-1].reshape(-1, 2)
    lowest[0], highest[0] = min(lowest[0], terms.start), max(highest[0], terms.start)
    if first_avoided is not None:
        warnings.warn(
            f"The ratchets are so steep that on {written(first_avoided)} the inventories that can "
            "still meet the limits have a hole. Under max_cycles or avoid_holes the store is kept "
            "to one side of it, so the value, the intrinsic value and the bound may be too low.",
            AccuracyWarning,
            stacklevel=2,
        )
    return replace(store, lowest=lowest, highest=highest, holes=holes)


def _where_not_negative(held: Array, room: Array, slack: float) -> list[Interval]:
    """For `room` that is linear between these inventories."""
    is_safe = room >= -slack
    edges = [held[0]] * bool(is_safe[0])
    for k in np.flatnonzero(is_safe[:-1] != is_safe[1:]):
        share = min(max(room[k] / (room[k] - room[k + 1]), 0.0), 1.0)
        edges.append(held[k] + (held[k + 1] - held[k]) * share)
    edges += [held[-1]] * bool(is_safe[-1])
    return list(map(Interval, edges[::2], edges[1::2]))


def _joined(pieces: list[Interval], slack: float) -> list[Interval]:
    """Their union, in order. Any with its ends the wrong way round is empty."""
    joined: list[Interval] = []
    for low, high in sorted(piece for piece in pieces if piece.low <= piece.high + slack):
        if joined and low <= joined[-1].high + slack:
            joined[-1] = Interval(joined[-1].low, max(joined[-1].high, high))
        else:
            joined.append(Interval(min(low, high), high))
    return joined


def _off_the_ramps(
    pieces: list[Interval], jumps: Array, below: float, slack: float
) -> list[Interval]:
    """Move each edge that lies just below a jump inwards, to where the rates are plain."""
    moved = []
    for low, high in pieces:
        for jump in jumps:
            low = jump if jump - below + slack < low < jump else low
            high = jump - below if jump - below < high < jump - slack else high
        moved.append(Interval(low, high))
    return _joined(moved, slack)


def _no_way_through(day: pd.Timestamp, one_piece: bool) -> ValueError:
    how = "on one side of the holes, as max_cycles and avoid_holes need" if one_piece else "at all"
    return ValueError(
        f"store.ratchets: from {written(day)} the limits and the end cannot be reached {how}, "
        "because a rate jumps or falls to zero. Make the ratchets gentler, or loosen the limits "
        "or the end."
    )
