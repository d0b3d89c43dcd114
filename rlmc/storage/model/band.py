"""Narrow a store's limits to its feasible set: the inventories from which all later limits are met.

A forward pass finds the inventories that the store can reach, and explains any limit that it cannot
meet. A backward pass then keeps, at each step, the inventories from which the next step's feasible
set is within reach. The lowest and highest of them are the problem's `band`.

The feasible set is usually one interval. A ratchet that jumps, or whose rate changes faster than
the inventory does, can split it into several. The gaps between those are the problem's `holes`.

This method is exact for one store with any ratchets, except that `avoid_holes` and `max_cycles`
keep only one side of each hole. Several stores use SDDP's feasibility cuts instead, which need a
convex problem.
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
    """The inventories from `low` to `high`, both included."""

    low: float
    high: float


def narrowed(store: Store, dates: pd.DatetimeIndex) -> Store:
    """Return the store with its limits, holes and capacity narrowed to the feasible set.

    `dates`, (steps + 1,), are when each step begins and when the last one ends. If no plan meets
    the limits, a `ValueError` says why and on which date.
    """
    return _narrowed_backward(_narrowed_forward(store, dates), dates)


def _after_full_trade(store: Store, direction: Direction, step: int, held: Array) -> Array:
    """Return the inventories that follow `held` if the store buys, or sells, at its full rate."""
    return store.retained[step] * held + direction.gain * direction.most(step, held)


def _repeats(store: Store) -> Mask:
    """Return whether each step has the same rates and limits as the step before.

    The mask is (steps + 1,). Its first and last entries are False.
    """
    lowest, highest = store.lowest, store.highest
    terms = np.array([*store.rates_by_step, lowest[:-1], highest[:-1], lowest[1:], highest[1:]])
    return np.concatenate([[False], (terms[:, 1:] == terms[:, :-1]).all(axis=0), [False]])


# The forward pass.


class LimitNames(NamedTuple):
    """What error messages call a lower and an upper limit. An empty name stands for no limit."""

    minimum: str
    maximum: str


def _narrowed_forward(store: Store, dates: pd.DatetimeIndex) -> Store:
    """Return the store with its end level imposed, and its limits cut to what it can ever reach.

    The solver's grid spans those limits, so it then wastes no levels. If a limit or the end level
    cannot be reached, this raises `ValueError`.
    """
    terms, lowest, highest = store.terms, store.lowest.copy(), store.highest.copy()
    jumps, repeats = jumps_of(terms), _repeats(store)
    # The reachable inventories: `now` at this step, `ever` at any step so far, and `before` at the
    # step before.
    now = ever = Interval(terms.start, terms.start)
    before = None
    # The limits that last kept the inventory from going lower, and from going higher.
    binding = LimitNames("", "")
    for step in range(store.steps):
        if repeats[step] and repeats[step + 1] and now == before:
            continue  # nothing can change, and a long price series skips most of its steps here
        before = now
        allowed = Interval(lowest[step + 1], highest[step + 1])
        reached = _reached(store, step, now, jumps)
        slack = CONSISTENT_LIMITS * max(reached.high, ever.high)
        if max(allowed.low, reached.low - slack) > min(allowed.high, reached.high + slack):
            raise _limit_out_of_reach(_names(store, dates, step), allowed, reached, binding)
        if reached.low <= allowed.low:
            name = _names(store, dates, step).minimum if allowed.low > 0 else ""
            binding = LimitNames(name, binding.maximum)
        if reached.high >= allowed.high:
            name = _names(store, dates, step).maximum if allowed.high < terms.capacity else ""
            binding = LimitNames(binding.minimum, name)
        now = Interval(*np.clip(reached, *allowed))
        ever = Interval(min(ever.low, now.low), max(ever.high, now.high))
    if (end := terms.end_level) is not None:
        if not now.low - slack <= end <= now.high + slack:
            raise _end_out_of_reach(store, dates, end, now, binding)
        lowest[-1] = highest[-1] = end
        ever = Interval(min(ever.low, end), max(ever.high, end))
    capacity = float(min(ever.high or 1.0, terms.capacity))  # positive even if it stays empty
    bottom = ever.low if ever.low < ever.high else 0.0
    return replace(
        store,
        lowest=lowest.clip(bottom, capacity),
        highest=highest.clip(bottom, capacity),
        capacity=capacity,
    )


def _reached(store: Store, step: int, now: Interval, jumps: Array) -> Interval:
    """Return the lowest and the highest inventory that one step can reach from those in `now`.

    The step may start on either side of a jump in the rates, but not on the ramp just below it.
    """
    below = JUST_BELOW * store.terms.capacity

    def after(direction: Direction) -> Array:
        held = direction.bends(step)
        for jump in jumps:
            held = np.append(held[(held <= jump - below) | (held >= jump)], [jump - below, jump])
        return _after_full_trade(store, direction, step, held.clip(*now))

    return Interval(after(store.selling).min(), after(store.buying).max())


def _names(store: Store, dates: pd.DatetimeIndex, step: int) -> LimitNames:
    """Return what error messages call the two limits that apply after `step`."""

    def name(kind: str, level: float) -> str:
        for gate in store.terms.gates:
            if getattr(gate, kind) == level and gate.date.date() == dates[step + 1].date():
                return f"the gate's {kind} of {level:g} as {written(gate.date)} begins"
        return f"the {kind} of {level:g} on {written(dates[step])}"

    return LimitNames(
        name("minimum", store.lowest[step + 1]), name("maximum", store.highest[step + 1])
    )


def _limit_out_of_reach(
    names: LimitNames, allowed: Interval, reached: Interval, binding: LimitNames
) -> ValueError:
    """Return the error for a step that can reach no allowed inventory.

    `names` are the limits after that step. `binding` are the earlier limits that last held the
    store back.
    """
    if allowed.low > allowed.high:
        return ValueError(f"store: {names.minimum} exceeds {names.maximum}. Change one of them.")
    if reached.high < allowed.low:
        remedy = f"inject or {binding.maximum}" if binding.maximum else "start or inject"
        return ValueError(
            f"store: {names.minimum} cannot be reached; the store can hold at most "
            f"{reached.high:g} by then. Lower it, or raise {remedy}."
        )
    return ValueError(
        f"store: {names.maximum} cannot be reached; the store still holds at least "
        f"{reached.low:g} then. Raise it or withdraw, or lower {binding.minimum or 'start'}."
    )


def _end_out_of_reach(
    store: Store, dates: pd.DatetimeIndex, end: float, reached: Interval, binding: LimitNames
) -> ValueError:
    """Return the error for an end level that the last step cannot reach."""
    if end < reached.low:
        rate, blocker = "withdraw", binding.minimum
    else:
        rate, blocker = "inject", binding.maximum
    span = (
        f"After {written(dates[-2])} the inventory can only be from {reached.low:g} to "
        f"{reached.high:g}."
    )
    if blocker:
        return ValueError(
            f"store.end: {store.terms.end} cannot be reached, because {blocker} leaves too little "
            f"time to {rate}. {span} Loosen that limit or lift it sooner, under store.periods, or "
            "change end."
        )
    return ValueError(
        f"store.end: {store.terms.end} cannot be reached. {span} Change end or start, raise "
        f"{rate}, or add steps."
    )


# The backward pass.


def _narrowed_backward(store: Store, dates: pd.DatetimeIndex) -> Store:
    """Return the store limited to the inventories from which every later limit can be met."""
    lowest, highest, start = store.lowest.copy(), store.highest.copy(), store.terms.start
    holes: dict[int, Array] = {}
    backward, repeats = _BackwardStep(store), _repeats(store)
    feasible, is_steady = [Interval(lowest[-1], highest[-1])], False
    for step in reversed(range(store.steps)):
        # Once a step leaves a single interval unchanged, so does every step with the same terms.
        if not (is_steady and repeats[step] and repeats[step + 1]):
            later, feasible = feasible, backward.feasible_before(step, feasible)
            is_steady = feasible == later and len(feasible) == 1
        if not feasible:
            raise _no_feasible_inventory(dates[step], backward.avoids_holes)
        lowest[step], highest[step] = feasible[0].low, feasible[-1].high
        if len(feasible) > 1:
            holes[step] = np.ravel(feasible)[1:-1].reshape(-1, 2)
    lowest[0], highest[0] = min(lowest[0], start), max(highest[0], start)  # despite any rounding
    if backward.first_hole_avoided is not None:
        _warn_of_an_avoided_hole(dates[backward.first_hole_avoided])
    return replace(store, lowest=lowest, highest=highest, holes=holes)


class _BackwardStep:
    """Computes the feasible set before a step from the feasible set after it.

    Attributes:
        avoids_holes: whether the store must keep to one side of each hole.
        first_hole_avoided: the earliest step at which that has removed inventories, if any.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._jumps = store, jumps_of(store.terms)
        self._slack = CONSISTENT_LIMITS * store.capacity
        self.avoids_holes = store.terms.avoid_holes or store.terms.max_cycles is not None
        self.first_hole_avoided: int | None = None

    def feasible_before(self, step: int, later: list[Interval]) -> list[Interval]:
        """Return, in order, the intervals from which `step` can reach one of those in `later`."""
        feasible = self._off_the_ramps(_union(self._leading_to(step, later), self._slack))
        if step > 0:
            return feasible
        start, slack = self._store.terms.start, self._slack
        return [each for each in feasible if each.low - slack <= start <= each.high + slack]

    def _leading_to(self, step: int, targets: list[Interval]) -> list[Interval]:
        """Return the intervals that can reach a target. They may overlap, or be empty.

        An inventory can reach a target if buying fully takes it at least to the target's bottom,
        and selling fully takes it at least down to the target's top.
        """
        held_in, after_buying = self._full_trades(self._store.buying, step)
        held_out, after_selling = self._full_trades(self._store.selling, step)
        found = []
        for target in targets:
            can_fill = _where_not_negative(held_in, after_buying - target.low, self._slack)
            can_empty = _where_not_negative(held_out, target.high - after_selling, self._slack)
            if self.avoids_holes and max(len(can_fill), len(can_empty)) > 1:
                can_fill, can_empty = can_fill[-1:], can_empty[:1]
                self.first_hole_avoided = step
            found += _intersections(can_fill, can_empty)
        return found

    def _full_trades(self, direction: Direction, step: int) -> tuple[Array, Array]:
        """Return inventories that span the step's limits, and where a full trade takes each.

        Between two of these inventories the result of a full trade is linear.
        """
        store = self._store
        held = np.unique(direction.bends(step).clip(store.lowest[step], store.highest[step]))
        return held, _after_full_trade(store, direction, step, held)

    def _off_the_ramps(self, intervals: list[Interval]) -> list[Interval]:
        """Return the intervals, shrunk so that none ends on the ramp below a jump in the rates."""
        below, slack = JUST_BELOW * self._store.terms.capacity, self._slack
        shrunk = []
        for low, high in intervals:
            for jump in self._jumps:
                if jump - below + slack < low < jump:
                    low = jump
                if jump - below < high < jump - slack:
                    high = jump - below
            shrunk.append(Interval(low, high))
        return _union(shrunk, slack)


def _where_not_negative(held: Array, room: Array, slack: float) -> list[Interval]:
    """Return the intervals of inventory on which `room` is not negative.

    `room` is given at the inventories `held`, and is linear between them. A value down to -`slack`
    counts as zero.
    """
    is_safe = room >= -slack
    edges = [held[0]] if is_safe[0] else []
    for k in np.flatnonzero(is_safe[:-1] != is_safe[1:]):
        share = min(max(room[k] / (room[k] - room[k + 1]), 0.0), 1.0)
        edges.append(held[k] + (held[k + 1] - held[k]) * share)
    if is_safe[-1]:
        edges.append(held[-1])
    return list(map(Interval, edges[::2], edges[1::2]))


def _intersections(first: list[Interval], second: list[Interval]) -> list[Interval]:
    """Intersect every pair of intervals. An empty intersection has its `low` above its `high`."""
    return [Interval(max(a.low, b.low), min(a.high, b.high)) for a in first for b in second]


def _union(intervals: list[Interval], slack: float) -> list[Interval]:
    """Return the union as disjoint intervals, in order. Gaps of at most `slack` are closed."""
    joined: list[Interval] = []
    for low, high in sorted(each for each in intervals if each.low <= each.high + slack):
        if joined and low <= joined[-1].high + slack:
            joined[-1] = Interval(joined[-1].low, max(joined[-1].high, high))
        else:
            joined.append(Interval(min(low, high), high))
    return joined


def _no_feasible_inventory(day: pd.Timestamp, avoids_holes: bool) -> ValueError:
    how = "at all"
    if avoids_holes:
        how = "on one side of the holes, as max_cycles and avoid_holes need"
    return ValueError(
        f"store.ratchets: from {written(day)} the limits and the end cannot be reached {how}, "
        "because a rate jumps or falls to zero. Make the ratchets gentler, or loosen the limits "
        "or the end."
    )


def _warn_of_an_avoided_hole(day: pd.Timestamp) -> None:
    warnings.warn(
        f"The ratchets are so steep that on {written(day)} the inventories that can still meet the "
        "limits have a hole. Under max_cycles or avoid_holes the store is kept to one side of it, "
        "so the value, the intrinsic value and the bound may be too low.",
        AccuracyWarning,
        stacklevel=3,
    )
