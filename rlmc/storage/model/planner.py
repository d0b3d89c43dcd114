"""The best plan when the prices are known: the intrinsic plan, perfect foresight, a fixed loop.

It is a dynamic programme on the one inventory, exact up to rounding, with no limit on its time.
"""

from typing import NamedTuple

import numpy as np

from rlmc.storage.model.asset import Margins, Store
from rlmc.storage.model.rates import JUST_BELOW, jumps_of
from rlmc.storage.model.value_curves import ValueCurve, StepTerms, best_next, step_back
from rlmc.support.arrays import Array
from rlmc.support.progress import progress
from rlmc.support.tolerances import ROUNDING

# Curves are kept for this many steps at a time, and worked out twice if there are more.
BLOCK = 4096
# A charge for holding, as a share of the prices, that is just enough to decide between equal plans.
RENT = 1e-8
# Where cash is not concave, a loop of up to so many steps tries each as its start. A longer one
# tries those that would do if it were, and may fall a little short.
MOST_STARTS = 48


class StorePlan(NamedTuple):
    value: float
    inventory: Array  # (steps + 1,)
    bought: Array  # (steps,)
    bound: float  # what no plan can beat: the value, unless a limit on cycles leaves a doubt


def best_plan(store: Store, prices: Array, left_over: float = 0.0) -> StorePlan:
    """For a price in each step, and a worth for each unit that is left at the end."""
    margins = store.margins(np.arange(store.steps), prices)
    inventory = _best_inventories(store, _per_unit_stored(store, margins), left_over)
    return plan_along(store, inventory, prices, left_over)


def plan_along(store: Store, inventory: Array, prices: Array, left_over: float) -> StorePlan:
    stored = inventory[1:] - store.retained * inventory[:-1]
    traded = np.where(np.abs(stored) > ROUNDING * store.capacity, store.bought_for(stored), 0.0)
    bought, margins = traded - store.obliged, store.margins(np.arange(store.steps), prices)
    value = float(margins.cash(bought).sum() + left_over * inventory[-1])
    return StorePlan(value, inventory, bought, bound=value)


def best_loop(store: Store, prices: Array) -> Array:
    """The amounts to buy in the best plan that can be repeated for ever.

    The store starts empty, and has the same rates at every step and level and no self-discharge.
    A loop can then be lowered until it is empty at some step, which leaves only that step to find.
    """
    margins = _per_unit_stored(store, store.margins(np.arange(store.steps), prices))
    forces_empty = -2 * np.abs(margins).max()  # a worth below that of any sale
    is_concave = (margins.received <= margins.paid).all()
    tries_all = not is_concave and store.steps <= MOST_STARTS
    firsts = range(store.steps) if tries_all else _refills(store, margins, forces_empty)
    plans = {first: best_plan(store, np.roll(prices, -first), forces_empty) for first in firsts}
    best = max(plans, key=lambda first: plans[first].value)
    return np.roll(plans[best].bought, best)


def _refills(store: Store, margins: Margins, forces_empty: float) -> list[int]:
    """A few steps, at one of which a best loop begins to fill an empty store.

    Take the best loop that touches empty, run for two laps, and the best plan for those laps that
    starts and ends empty. With concave cash, their stepwise minimum and maximum together earn at
    least what the two do, so the minimum is a best plan too. The lowest best plan is therefore
    empty wherever the loop is. A tiny rent on the inventory makes the planner return that one.
    """
    two_laps = Store.usual(store.terms, 2 * store.steps)
    rent = RENT * np.abs(margins).max() * np.arange(two_laps.steps, 0, -1)  # until the end
    with_rent = Margins(*(np.tile(side, 2) + rent for side in margins))
    is_empty = _best_inventories(two_laps, with_rent, forces_empty) <= ROUNDING * store.capacity
    refills = np.flatnonzero(is_empty[:-1] & ~is_empty[1:]) % store.steps
    return sorted({0, *refills.tolist()})


def _per_unit_stored(store: Store, margins: Margins) -> Margins:
    return Margins(margins.paid / store.buying.gain, margins.received / -store.selling.gain)


def _edges_by_step(store: Store) -> list[Array]:
    """A plan also keeps out of the sliver below each jump, in which the rates change."""
    jumps, below = jumps_of(store.terms), JUST_BELOW * store.terms.capacity
    edges = list(np.column_stack([store.lowest, store.highest]))
    for step in range(store.steps + 1) if len(jumps) else store.holes:
        pieces, slack = store.pieces(step), ROUNDING * store.capacity
        low, high = pieces.T[:, :, None]
        inside = jumps[((low < jumps - below + slack) & (high > jumps - slack)).any(axis=0)]
        edges[step] = np.sort(np.concatenate([pieces.ravel(), inside - below, inside]))
    return edges


def _best_inventories(store: Store, margins: Margins, left_over: float) -> Array:
    """The recursion, backwards and then forwards, for margins per unit stored."""
    gain_in, gain_out = store.buying.gain, -store.selling.gain
    rates_in, rates_out = store.buying.rates * gain_in, store.selling.rates * gain_out
    edges = _edges_by_step(store)

    def terms_of(step: int) -> StepTerms:
        return StepTerms(
            edges=edges[step],
            edges_after=edges[step + 1],
            retained=store.retained[step],
            paid=margins.paid[step],
            received=margins.received[step],
            most_in=store.buying.caps[step] * gain_in,
            most_out=store.selling.caps[step] * gain_out,
            levels=store.buying.levels,
            rates_in=rates_in[store.buying.table[step]],
            rates_out=rates_out[store.selling.table[step]],
            slack=ROUNDING * store.capacity,
        )

    def curves_after(block: range, last: ValueCurve) -> list[ValueCurve]:
        """The curve before the block's first step, and those after each of its steps."""
        curves = [last]
        for step in reversed(block):
            curves.append(step_back(curves[-1], terms_of(step)))
        return curves[::-1]

    blocks = [range(n, min(n + BLOCK, store.steps)) for n in range(0, store.steps, BLOCK)]
    limits = np.array([store.lowest[-1], store.highest[-1]])
    at_block_end = [ValueCurve(limits, left_over * limits)]
    # Backwards, keeping only the curve at the end of each block.
    for block in progress(blocks[1:][::-1], "planning"):
        at_block_end.append(curves_after(block, at_block_end[-1])[0])

    # Forwards, working each block's curves out again from its last one.
    inventory = np.full(store.steps + 1, store.terms.start)
    for block in progress(blocks, "planning"):
        for step, later in zip(block, curves_after(block, at_block_end.pop())[1:], strict=True):
            inventory[step + 1] = best_next(inventory[step], *later, terms_of(step))
    return inventory
