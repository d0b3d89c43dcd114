"""One step of the planner.

The value of the inventory i is a piecewise-linear curve, and the recursion

    V(n, i) = max over the next inventory y of  cash(y - retained · i) + V(n+1, y)

keeps it so, even where it is not concave, as with ratchets or with losses at negative prices. The
best y is to hold, to trade at a full rate, or to stop at a knot of V(n+1). Each of these options is
linear in i until one of the first three passes a knot, and V(n) is their upper envelope. So there
is no grid and no search, and the plan is exact up to rounding.

Where the inventories that are allowed have holes, the value can jump. A jump is kept as a steep
ramp on its lower side.
"""

from typing import NamedTuple

import numpy as np

from rlmc.support.arrays import Array
from rlmc.support.compiled import cell_of, inline, kernel, share_of
from rlmc.support.tolerances import PLANNER

# A jump of fewer such tolerances is the rounding on a steep ramp. Its ramp is so many slacks wide.
LEAST_JUMP, JUMP_WIDTH = 1e5, 10
HOLD, BUY_FULLY, SELL_FULLY, BUY_TO_KNOT, SELL_TO_KNOT, OPTIONS = range(6)
FOLLOWING = 3  # so many options come first whose next inventory follows the current one


class Curve(NamedTuple):
    """The value by inventory, up to a constant. A single feasible inventory is a repeated knot."""

    knots: Array
    values: Array


class StepTerms(NamedTuple):
    """What one step allows. Everything is measured in inventory, after the efficiencies."""

    edges: Array  # of the intervals that are allowed before the step: low, high, low, high...
    edges_after: Array
    retained: float
    paid: float  # for a unit more
    received: float  # for a unit less
    most_in: float
    most_out: float
    levels: Array  # the ratchets
    rates_in: Array
    rates_out: Array
    slack: float


@inline
def _at(knots: Array, values: Array, z: float) -> float:
    """Linear between the knots, and constant beyond them."""
    cell = cell_of(knots, len(knots), z)
    share = share_of(knots, cell, z)
    return values[cell] + share * (values[cell + 1] - values[cell])


@inline
def _leads_to(option: int, held: float, terms: StepTerms) -> float:
    """The next inventory after HOLD, BUY_FULLY or SELL_FULLY."""
    kept = terms.retained * held
    if option == BUY_FULLY:
        return kept + min(terms.most_in, _at(terms.levels, terms.rates_in, held))
    if option == SELL_FULLY:
        return kept - min(terms.most_out, _at(terms.levels, terms.rates_out, held))
    return kept


@inline
def _worth(held: float, after: float, knots: Array, values: Array, terms: StepTerms) -> float:
    stored = after - terms.retained * held
    return _at(knots, values, after) - stored * (terms.paid if stored > 0 else terms.received)


@inline
def _tolerance(knots: Array, values: Array, terms: StepTerms) -> float:
    at_stake = max(abs(terms.paid), abs(terms.received)) * max(terms.edges[-1], knots[-1])
    return PLANNER * (at_stake + abs(values[-1] - values[0]))


@inline
def _fill_targets(
    held: float, knots: Array, values: Array, terms: StepTerms, targets: Array
) -> None:
    """Each option's next inventory, or NaN if it is not feasible."""
    for option in range(OPTIONS):
        targets[option] = _leads_to(option, held, terms) if option < FOLLOWING else np.nan
    kept, top, bottom = targets[HOLD], targets[BUY_FULLY], targets[SELL_FULLY]
    tolerance, best_buying, best_selling = _tolerance(knots, values, terms), -np.inf, -np.inf
    cell = cell_of(knots, len(knots), kept)
    for j in range(cell, len(knots)):  # outwards, so that the nearest of equal knots wins
        if knots[j] > top + terms.slack:
            break
        if knots[j] >= kept and values[j] - terms.paid * knots[j] > best_buying + tolerance:
            targets[BUY_TO_KNOT], best_buying = knots[j], values[j] - terms.paid * knots[j]
    for j in range(cell + 1, -1, -1):
        if knots[j] < bottom - terms.slack:
            break
        if knots[j] <= kept and values[j] - terms.received * knots[j] > best_selling + tolerance:
            targets[SELL_TO_KNOT], best_selling = knots[j], values[j] - terms.received * knots[j]
    for option in range(FOLLOWING):
        allowed, edges = False, terms.edges_after
        for k in range(0, len(edges), 2):
            allowed |= edges[k] - terms.slack <= targets[option] <= edges[k + 1] + terms.slack
        if not (allowed and knots[0] - terms.slack <= targets[option] <= knots[-1] + terms.slack):
            targets[option] = np.nan


@kernel
def best_next(held: float, knots: Array, values: Array, terms: StepTerms) -> float:
    targets, best, chosen = np.empty(OPTIONS), -np.inf, np.nan
    _fill_targets(held, knots, values, terms, targets)
    for option in (HOLD, BUY_TO_KNOT, SELL_TO_KNOT, BUY_FULLY, SELL_FULLY):  # the smallest first
        if not np.isnan(targets[option]):
            worth = _worth(held, targets[option], knots, values, terms)
            if worth > best + _tolerance(knots, values, terms):
                best, chosen = worth, targets[option]
    if np.isnan(chosen):
        raise ValueError("No plan meets the store's limits. Loosen them.")
    return min(max(chosen, knots[0]), knots[-1])


@kernel
def _breaks(low: float, high: float, knots: Array, terms: StepTerms) -> Array:
    """The inventories from low to high, in order, between which every option is linear."""
    bends = [low, high]  # of the full rates
    for k in range(len(terms.levels) - 1):
        bends.append(terms.levels[k])
        for rates, most in ((terms.rates_in, terms.most_in), (terms.rates_out, terms.most_out)):
            if (rates[k] - most) * (rates[k + 1] - most) < 0:
                share = (most - rates[k]) / (rates[k + 1] - rates[k])
                bends.append(terms.levels[k] + share * (terms.levels[k + 1] - terms.levels[k]))
    bends = [bend for bend in bends if low <= bend <= high]
    bends.sort()
    breaks = [low, high] + bends  # the ends twice, since the value may be higher just there
    for k in range(len(bends) - 1):
        for option in range(FOLLOWING):
            first, last = _leads_to(option, bends[k], terms), _leads_to(option, bends[k + 1], terms)
            for j in range(cell_of(knots, len(knots), min(first, last)), len(knots)):
                if knots[j] >= max(first, last):
                    break
                if knots[j] > min(first, last):
                    share = (knots[j] - first) / (last - first)
                    breaks.append(bends[k] + share * (bends[k + 1] - bends[k]))
    breaks.sort()
    return np.array(breaks)


@inline
def _add_envelope(
    start: float, end: float, left: Array, right: Array, knots: Array, values: Array, size: int
) -> int:
    """Append the upper envelope of the lines from `left` at start to `right` at end."""
    top, share = 0, 0.0
    for option in range(OPTIONS):
        top = option if left[option] > left[top] else top
    while left[top] > -np.inf:
        knots[size], values[size] = (
            start + share * (end - start),
            left[top] + share * (right[top] - left[top]),
        )
        size += 1
        if share == 1.0:
            break
        successor, share = top, 1.0  # the first line to overtake, if any does
        for option in range(OPTIONS):
            if right[option] > right[top]:
                behind = max(left[top] - left[option], 0.0)
                crossing = behind / (behind + right[option] - right[top])
                if crossing < share:
                    successor, share = option, crossing
        top = successor
    return size


@inline
def _widen_jumps(
    knots: Array, values: Array, size: int, least: float, width: float, out: Curve
) -> int:
    """Copy them to `out`, with each run of equal knots as its highest value and ramps to that."""
    first, written = 0, 0
    while first < size:
        last, highest = first, values[first]
        while last + 1 < size and knots[last + 1] <= knots[first]:
            last += 1
            highest = max(highest, values[last])
        for side, end, neighbour in (
            (-1, first, first - 1),
            (0, first, first),
            (1, last, last + 1),
        ):
            if side == 0:
                out.knots[written], out.values[written] = knots[first], highest
                written += 1
            elif 0 <= neighbour < size and highest - values[end] > least:
                share = min(width / abs(knots[neighbour] - knots[end]), 1 / 3)
                out.knots[written] = knots[end] + share * (knots[neighbour] - knots[end])
                out.values[written] = values[end] + share * (values[neighbour] - values[end])
                written += 1
        first = last + 1
    return written


@inline
def _simplify(knots: Array, values: Array, size: int, tolerance: float) -> int:
    """Drop, in place, the knots without which the curve stays within `tolerance`."""
    kept, previous = 0, 0
    least_slope, most_slope = -np.inf, np.inf  # from the last kept knot, to pass near those since
    for k in range(1, size):
        if knots[k] <= knots[previous]:
            continue
        if not least_slope <= (values[k] - values[kept]) / (knots[k] - knots[kept]) <= most_slope:
            kept += 1
            knots[kept], values[kept] = knots[previous], values[previous]
            least_slope, most_slope = -np.inf, np.inf
        run, rise, previous = knots[k] - knots[kept], values[k] - values[kept], k
        least_slope = max(least_slope, (rise - tolerance) / run)
        most_slope = min(most_slope, (rise + tolerance) / run)
    knots[kept + 1], values[kept + 1] = knots[previous], values[previous]
    return kept + 2


@kernel
def _on_piece(low: float, high: float, knots: Array, values: Array, terms: StepTerms) -> Curve:
    """The curve before a step, on one interval of the inventories that are allowed."""
    breaks, size = _breaks(low, high, knots, terms), 0
    room = (OPTIONS + 1) * len(breaks)
    new_knots, new_values = np.empty(room), np.empty(room)
    targets, left, right = np.empty(OPTIONS), np.empty(OPTIONS), np.empty(OPTIONS)
    for k in range(len(breaks) - 1):
        start, end = breaks[k], breaks[k + 1]
        if start == end and low < start < high:
            continue
        _fill_targets((start + end) / 2, knots, values, terms, targets)
        for option in range(OPTIONS):
            from_start = from_end = targets[option]
            if np.isnan(targets[option]):
                left[option] = right[option] = -np.inf
                continue
            if option < FOLLOWING:  # the target moves with the inventory
                from_start, from_end = (
                    _leads_to(option, start, terms),
                    _leads_to(option, end, terms),
                )
            left[option] = _worth(start, from_start, knots, values, terms)
            right[option] = _worth(end, from_end, knots, values, terms)
        size = _add_envelope(start, end, left, right, new_knots, new_values, size)
    if size == 0:
        raise ValueError("No plan meets the store's limits. Loosen them.")
    out, tolerance = Curve(np.empty(2 * room), np.empty(2 * room)), _tolerance(knots, values, terms)
    least, width = LEAST_JUMP * tolerance, JUMP_WIDTH * terms.slack
    size = _widen_jumps(new_knots, new_values, size, least, width, out)
    size = _simplify(out.knots, out.values, size, tolerance)
    return Curve(out.knots[:size].copy(), out.values[:size].copy())


def step_back(later: Curve, terms: StepTerms) -> Curve:
    """The curve before a step, from the curve after it."""
    pieces = [
        _on_piece(low, high, *later, terms) for low, high in terms.edges.reshape(-1, 2).tolist()
    ]
    knots, values = (
        pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
    )
    return Curve(knots, values - values[0])
