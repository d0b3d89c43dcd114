"""One step of the planner: the Bellman recursion on piecewise-linear value functions.

At known prices the value V(n, i) of holding the inventory i at step n is piecewise linear in i. The
inventories at which it bends are its *knots*. The recursion

    V(n, i) = max over the next inventory y of  cash(y - retained · i) + V(n+1, y)

keeps V piecewise linear even where it is not concave, as with ratchets or with losses at negative
prices.

The best y is one of five *candidates*: hold, buy at the full rate, sell at the full rate, buy as
far as a knot of V(n+1), or sell as far as a knot. The first three are *moving*: their y varies
with i.

The range of i is cut at *breakpoints*: wherever a full rate bends, and wherever a moving candidate
lands on a knot of V(n+1). Between two breakpoints each candidate's value is linear in i, and V(n)
is the upper envelope of those five lines. No grid is needed, so only rounding limits the accuracy.

Where the feasible set has holes, the value can jump. A jump is stored as a steep ramp on the side
where the value is lower.

In the compiled functions, `knots` and `values` are those of V(n+1) unless the docstring says
otherwise, and `held` is i.
"""

from typing import NamedTuple

import numpy as np

from rlmc.support.arrays import Array
from rlmc.support.compiled import cell_of, inline, kernel, share_of
from rlmc.support.tolerances import PLANNER

# The smallest jump in the value, in multiples of `_tolerance`. A smaller one is only the rounding
# error on a steep ramp.
LEAST_JUMP = 1e5
# The width of the ramp that stands for a jump, in multiples of `StepTerms.slack`.
JUMP_WIDTH = 10
# The candidates, and their number.
HOLD, BUY_FULLY, SELL_FULLY, BUY_TO_KNOT, SELL_TO_KNOT, CANDIDATES = range(6)
# The number of moving candidates, which come first in that list.
MOVING_CANDIDATES = 3


class ValueCurve(NamedTuple):
    """The value as a function of the inventory, up to a constant. It is linear between the knots.

    If only one inventory is feasible, the curve has that knot twice.
    """

    knots: Array
    values: Array


class StepTerms(NamedTuple):
    """The limits and prices of one step. Amounts are changes in inventory, after efficiencies."""

    edges: Array  # the ends of the feasible intervals before the step: low, high, low, high...
    edges_after: Array  # the same after the step
    retained: float  # the share of the inventory that self-discharge leaves
    paid: float  # the cost of adding a unit to the inventory
    received: float  # the revenue from removing a unit
    most_in: float  # the most to add, whatever the ratchets allow
    most_out: float  # the most to remove, likewise
    levels: Array  # the ratchets' inventories; `rates_in` and `rates_out` are linear between them
    rates_in: Array  # the most to add at each of those inventories
    rates_out: Array  # the most to remove at each of them
    slack: float  # by how much rounding may carry an inventory past a limit


@inline
def _interpolate(knots: Array, values: Array, z: float) -> float:
    """Evaluate at z any curve that is linear between its knots and constant beyond them."""
    cell = cell_of(knots, len(knots), z)
    share = share_of(knots, cell, z)
    return values[cell] + share * (values[cell + 1] - values[cell])


@inline
def _leads_to(candidate: int, held: float, terms: StepTerms) -> float:
    """Return the next inventory after HOLD, BUY_FULLY or SELL_FULLY."""
    kept = terms.retained * held
    if candidate == BUY_FULLY:
        return kept + min(terms.most_in, _interpolate(terms.levels, terms.rates_in, held))
    if candidate == SELL_FULLY:
        return kept - min(terms.most_out, _interpolate(terms.levels, terms.rates_out, held))
    return kept


@inline
def _total(held: float, after: float, knots: Array, values: Array, terms: StepTerms) -> float:
    """Return the cash from moving the inventory from `held` to `after`, plus V(n+1, after)."""
    stored = after - terms.retained * held
    price = terms.paid if stored > 0 else terms.received
    return _interpolate(knots, values, after) - stored * price


@inline
def _tolerance(knots: Array, values: Array, terms: StepTerms) -> float:
    """Return the difference in value below which two choices count as equally good."""
    largest_trade = max(abs(terms.paid), abs(terms.received)) * max(terms.edges[-1], knots[-1])
    return PLANNER * (largest_trade + abs(values[-1] - values[0]))


@inline
def _is_feasible(after: float, knots: Array, terms: StepTerms) -> bool:
    """Return whether an inventory is allowed after the step, and V(n+1) is defined there."""
    allowed, edges = False, terms.edges_after
    for k in range(0, len(edges), 2):
        allowed |= edges[k] - terms.slack <= after <= edges[k + 1] + terms.slack
    return allowed and knots[0] - terms.slack <= after <= knots[-1] + terms.slack


@inline
def _fill_targets(
    held: float, knots: Array, values: Array, terms: StepTerms, targets: Array
) -> None:
    """Write each candidate's next inventory from `held` into `targets`, (CANDIDATES,).

    A candidate that is not feasible gets NaN. BUY_TO_KNOT and SELL_TO_KNOT get the most profitable
    knot within reach.
    """
    for candidate in range(CANDIDATES):
        targets[candidate] = (
            _leads_to(candidate, held, terms) if candidate < MOVING_CANDIDATES else np.nan
        )
    kept, top, bottom = targets[HOLD], targets[BUY_FULLY], targets[SELL_FULLY]
    tolerance, best_buying, best_selling = _tolerance(knots, values, terms), -np.inf, -np.inf
    # Search the knots outwards from `kept`, so that the nearest of equally good knots wins.
    cell = cell_of(knots, len(knots), kept)
    for j in range(cell, len(knots)):
        if knots[j] > top + terms.slack:
            break
        if knots[j] >= kept and values[j] - terms.paid * knots[j] > best_buying + tolerance:
            targets[BUY_TO_KNOT], best_buying = knots[j], values[j] - terms.paid * knots[j]
    for j in range(cell + 1, -1, -1):
        if knots[j] < bottom - terms.slack:
            break
        if knots[j] <= kept and values[j] - terms.received * knots[j] > best_selling + tolerance:
            targets[SELL_TO_KNOT], best_selling = knots[j], values[j] - terms.received * knots[j]
    for candidate in range(MOVING_CANDIDATES):
        if not _is_feasible(targets[candidate], knots, terms):
            targets[candidate] = np.nan


@kernel
def best_next(held: float, knots: Array, values: Array, terms: StepTerms) -> float:
    """Return the best next inventory from `held`."""
    targets, best, chosen = np.empty(CANDIDATES), -np.inf, np.nan
    _fill_targets(held, knots, values, terms, targets)
    # The smallest trades come first, so that they win ties.
    for candidate in (HOLD, BUY_TO_KNOT, SELL_TO_KNOT, BUY_FULLY, SELL_FULLY):
        if not np.isnan(targets[candidate]):
            total = _total(held, targets[candidate], knots, values, terms)
            if total > best + _tolerance(knots, values, terms):
                best, chosen = total, targets[candidate]
    if np.isnan(chosen):
        raise ValueError("No plan meets the store's limits. Loosen them.")
    return min(max(chosen, knots[0]), knots[-1])


@kernel
def _breakpoints(low: float, high: float, knots: Array, terms: StepTerms) -> Array:
    """Return the breakpoints from `low` to `high`, in order. Both ends are among them."""
    # The full rates bend at each ratchet, and where a ratchet's rate crosses the step's cap.
    bends = [low, high]
    for k in range(len(terms.levels) - 1):
        bends.append(terms.levels[k])
        for rates, most in ((terms.rates_in, terms.most_in), (terms.rates_out, terms.most_out)):
            if (rates[k] - most) * (rates[k + 1] - most) < 0:
                share = (most - rates[k]) / (rates[k + 1] - rates[k])
                bends.append(terms.levels[k] + share * (terms.levels[k + 1] - terms.levels[k]))
    bends = [bend for bend in bends if low <= bend <= high]
    bends.sort()
    # Each end is listed twice, because the value may be higher exactly there than next to it.
    breaks = [low, high] + bends
    # Between two bends, add the inventories from which a moving candidate lands on a knot.
    for k in range(len(bends) - 1):
        for candidate in range(MOVING_CANDIDATES):
            first = _leads_to(candidate, bends[k], terms)
            last = _leads_to(candidate, bends[k + 1], terms)
            for j in range(cell_of(knots, len(knots), min(first, last)), len(knots)):
                if knots[j] >= max(first, last):
                    break
                if knots[j] > min(first, last):
                    share = (knots[j] - first) / (last - first)
                    breaks.append(bends[k] + share * (bends[k + 1] - bends[k]))
    breaks.sort()
    return np.array(breaks)


@inline
def _line_of(
    candidate: int,
    target: float,
    start: float,
    end: float,
    knots: Array,
    values: Array,
    terms: StepTerms,
) -> tuple[float, float]:
    """Return a candidate's values at `start` and at `end`, two neighbouring breakpoints.

    `target` is the candidate's next inventory from a point between them, as `_fill_targets` gives
    it. If it is NaN, the candidate is not feasible and both values are -inf.
    """
    if np.isnan(target):
        return -np.inf, -np.inf
    from_start = from_end = target
    if candidate < MOVING_CANDIDATES:
        from_start, from_end = _leads_to(candidate, start, terms), _leads_to(candidate, end, terms)
    at_start = _total(start, from_start, knots, values, terms)
    return at_start, _total(end, from_end, knots, values, terms)


@inline
def _add_envelope(
    start: float, end: float, left: Array, right: Array, out: ValueCurve, size: int
) -> int:
    """Append the upper envelope of the candidates' lines to `out`, and return its new size.

    Args:
        start, end: two neighbouring breakpoints.
        left, right: (CANDIDATES,), each candidate's value at `start` and at `end`.
        size: the number of knots already in `out`.
    """
    top, share = 0, 0.0  # the highest line, at this share of the way from start to end
    for candidate in range(CANDIDATES):
        if left[candidate] > left[top]:
            top = candidate
    while left[top] > -np.inf:
        out.knots[size] = start + share * (end - start)
        out.values[size] = left[top] + share * (right[top] - left[top])
        size += 1
        if share == 1.0:
            break
        # Move on to the first line that overtakes the highest, or else to the end.
        successor, share = top, 1.0
        for candidate in range(CANDIDATES):
            if right[candidate] > right[top]:
                behind = max(left[top] - left[candidate], 0.0)
                crossing = behind / (behind + right[candidate] - right[top])
                if crossing < share:
                    successor, share = candidate, crossing
        top = successor
    return size


@inline
def _write_towards(
    curve: ValueCurve, knot: int, neighbour: int, width: float, out: ValueCurve, place: int
) -> None:
    """Write, at index `place` of `out`, the point of `curve` that lies `width` from a knot.

    `knot` is the index of that knot, and the point lies towards the knot with the index
    `neighbour`. It is at most a third of the way there, so that it cannot meet a point from the
    neighbour's side.
    """
    knots, values = curve
    share = min(width / abs(knots[neighbour] - knots[knot]), 1 / 3)
    out.knots[place] = knots[knot] + share * (knots[neighbour] - knots[knot])
    out.values[place] = values[knot] + share * (values[neighbour] - values[knot])


@inline
def _widen_jumps(curve: ValueCurve, size: int, least: float, width: float, out: ValueCurve) -> int:
    """Copy the first `size` knots of `curve` to `out`, and return how many `out` then has.

    A run of equal knots becomes one knot with the run's highest value. On a side where the curve is
    lower than that by more than `least`, one more knot makes a ramp of this `width` up to it.
    """
    knots, values = curve
    first, written = 0, 0
    while first < size:
        last, highest = first, values[first]
        while last + 1 < size and knots[last + 1] <= knots[first]:
            last += 1
            highest = max(highest, values[last])
        if first > 0 and highest - values[first] > least:
            _write_towards(curve, first, first - 1, width, out, written)
            written += 1
        out.knots[written], out.values[written] = knots[first], highest
        written += 1
        if last + 1 < size and highest - values[last] > least:
            _write_towards(curve, last, last + 1, width, out, written)
            written += 1
        first = last + 1
    return written


@inline
def _simplify(curve: ValueCurve, size: int, tolerance: float) -> int:
    """Drop needless knots in place, and return how many remain of the first `size`.

    A knot is needless if the curve stays within `tolerance` without it.
    """
    knots, values = curve
    kept, previous = 0, 0
    # A line from the last kept knot passes near all the knots since, if its slope is in this range.
    least_slope, most_slope = -np.inf, np.inf
    for k in range(1, size):
        if knots[k] <= knots[previous]:
            continue
        if not least_slope <= (values[k] - values[kept]) / (knots[k] - knots[kept]) <= most_slope:
            kept += 1
            knots[kept], values[kept] = knots[previous], values[previous]
            least_slope, most_slope = -np.inf, np.inf
        run, rise = knots[k] - knots[kept], values[k] - values[kept]
        least_slope = max(least_slope, (rise - tolerance) / run)
        most_slope = min(most_slope, (rise + tolerance) / run)
        previous = k
    knots[kept + 1], values[kept + 1] = knots[previous], values[previous]
    return kept + 2


@kernel
def _upper_envelope(breaks: Array, knots: Array, values: Array, terms: StepTerms) -> ValueCurve:
    """Return the best candidate's value as a curve, from the first breakpoint to the last.

    The curve has two knots at an inner breakpoint: one for the value on each side of it.
    """
    room = (CANDIDATES + 1) * len(breaks)
    envelope, size = ValueCurve(np.empty(room), np.empty(room)), 0
    targets, left, right = np.empty(CANDIDATES), np.empty(CANDIDATES), np.empty(CANDIDATES)
    for k in range(len(breaks) - 1):
        start, end = breaks[k], breaks[k + 1]
        if start == end and breaks[0] < start < breaks[-1]:
            continue  # equal breakpoints matter only at the two ends
        _fill_targets((start + end) / 2, knots, values, terms, targets)
        for candidate in range(CANDIDATES):
            line = _line_of(candidate, targets[candidate], start, end, knots, values, terms)
            left[candidate], right[candidate] = line
        size = _add_envelope(start, end, left, right, envelope, size)
    return ValueCurve(envelope.knots[:size], envelope.values[:size])


@kernel
def _tidied(envelope: ValueCurve, tolerance: float, slack: float) -> ValueCurve:
    """Return the envelope with a ramp for each jump, and without needless knots."""
    size = len(envelope.knots)
    out = ValueCurve(np.empty(2 * size), np.empty(2 * size))
    size = _widen_jumps(envelope, size, LEAST_JUMP * tolerance, JUMP_WIDTH * slack, out)
    size = _simplify(out, size, tolerance)
    return ValueCurve(out.knots[:size].copy(), out.values[:size].copy())


@kernel
def _on_interval(
    low: float, high: float, knots: Array, values: Array, terms: StepTerms
) -> ValueCurve:
    """Return V(n) on one interval of the feasible inventories, from `low` to `high`."""
    breaks = _breakpoints(low, high, knots, terms)
    envelope = _upper_envelope(breaks, knots, values, terms)
    if len(envelope.knots) == 0:
        raise ValueError("No plan meets the store's limits. Loosen them.")
    return _tidied(envelope, _tolerance(knots, values, terms), terms.slack)


def step_back(later: ValueCurve, terms: StepTerms) -> ValueCurve:
    """Return V(n) from V(n+1), shifted to be zero at its first knot."""
    intervals = terms.edges.reshape(-1, 2).tolist()
    curves = [_on_interval(low, high, *later, terms) for low, high in intervals]
    if len(curves) == 1:
        knots, values = curves[0]
    else:
        knots = np.concatenate([curve.knots for curve in curves])
        values = np.concatenate([curve.values for curve in curves])
    return ValueCurve(knots, values - values[0])
