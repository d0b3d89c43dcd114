"""The best plan for one store when all the prices are known in advance.

At forward prices this is the intrinsic plan, and at realised prices it is perfect foresight.
`best_loop` finds the best plan that repeats for ever.

The method is dynamic programming on the inventory, with piecewise-linear value functions (see
`value_curves`). It is exact up to rounding. It ignores `max_cycles`, which `cycles` deals with.
"""

from typing import NamedTuple

import numpy as np

from rlmc.storage.model.asset import Margins, Store
from rlmc.storage.model.rates import JUST_BELOW, jumps_of
from rlmc.storage.model.value_curves import StepTerms, ValueCurve, best_next, step_back
from rlmc.support.arrays import Array
from rlmc.support.progress import progress
from rlmc.support.tolerances import ROUNDING

# To save memory, value curves are kept for only this many steps at a time. On a longer horizon they
# are computed twice.
BLOCK = 4096
# A holding cost, as a share of the largest price, that is just enough to break ties between plans.
TIE_BREAKING_COST = 1e-8
# The longest loop for which `best_loop` tries every step as the start, if the cash flow is not
# concave. A longer loop tries only the starts that would suffice for a concave cash flow.
MOST_STARTS = 48


class StorePlan(NamedTuple):
    """The trades of one store at known prices.

    Attributes:
        value: the discounted profit.
        inventory: (steps + 1,), the inventory as each step begins.
        bought: (steps,), the amount bought in each step; negative for a sale.
        bound: in the result of a search for the best plan, an upper bound on the value of any plan.
            It equals `value`, unless a limit on cycles leaves a duality gap.
    """

    value: float
    inventory: Array
    bought: Array
    bound: float


def best_plan(store: Store, prices: Array, left_over: float = 0.0) -> StorePlan:
    """Return the best plan at `prices`, (steps,). A unit left at the end is worth `left_over`."""
    margins = store.margins(np.arange(store.steps), prices)
    inventory = _best_inventories(store, _per_unit_stored(store, margins), left_over)
    return plan_along(store, inventory, prices, left_over)


def plan_along(store: Store, inventory: Array, prices: Array, left_over: float) -> StorePlan:
    """Return the trades and the value of the plan that follows `inventory`, (steps + 1,).

    Its `bound` is only a copy of its value. The store's rates and limits are not checked.
    """
    stored = inventory[1:] - store.retained * inventory[:-1]
    traded = np.where(np.abs(stored) > ROUNDING * store.capacity, store.bought_for(stored), 0.0)
    bought, margins = traded - store.obliged, store.margins(np.arange(store.steps), prices)
    value = float(margins.cash(bought).sum() + left_over * inventory[-1])
    return StorePlan(value, inventory, bought, bound=value)


def best_loop(store: Store, prices: Array) -> Array:
    """Return the amounts to buy, (steps,), in the best plan that can be repeated for ever.

    The store must start empty, have the same rates at every step and inventory, and have no
    self-discharge. The inventories of any loop can then be lowered until the store is empty at some
    step. So it is enough to plan from empty to empty from each candidate first step, and to keep
    the best plan.

    Losses at negative prices make the cash flow non-concave. A loop of more than `MOST_STARTS`
    steps may then fall a little short of the best.
    """
    margins = _per_unit_stored(store, store.margins(np.arange(store.steps), prices))
    forces_empty = -2 * np.abs(margins).max()  # a final value per unit below that of any sale
    is_concave = (margins.received <= margins.paid).all()
    tries_all = not is_concave and store.steps <= MOST_STARTS
    firsts = range(store.steps) if tries_all else _refills(store, margins, forces_empty)
    plans = {first: best_plan(store, np.roll(prices, -first), forces_empty) for first in firsts}
    best = max(plans, key=lambda first: plans[first].value)
    return np.roll(plans[best].bought, best)


def _refills(store: Store, margins: Margins, forces_empty: float) -> list[int]:
    """Return the steps worth trying as a loop's start, when the cash flow is concave.

    They are step 0, and each step at which the best plan for two laps begins to fill an empty
    store. That plan starts and ends empty. `margins` are per unit of inventory, and `forces_empty`
    is a final value per unit so low that a plan keeps nothing.

    To see why these suffice, compare that plan with two laps of the best loop that touches empty.
    By concavity, the stepwise minimum and maximum of their inventories together earn at least as
    much as the two plans do. So the minimum is also a best plan from empty to empty. The lowest
    such plan is therefore empty wherever the loop is empty. A tiny holding cost makes the planner
    return that lowest plan.
    """
    two_laps = Store.usual(store.terms, 2 * store.steps)
    # Both prices include the cost of holding until the end, so a unit pays for the time it is held.
    until_the_end = TIE_BREAKING_COST * np.abs(margins).max() * np.arange(two_laps.steps, 0, -1)
    with_cost = Margins(*(np.tile(side, 2) + until_the_end for side in margins))
    is_empty = _best_inventories(two_laps, with_cost, forces_empty) <= ROUNDING * store.capacity
    refills = np.flatnonzero(is_empty[:-1] & ~is_empty[1:]) % store.steps
    return sorted({0, *refills.tolist()})


def _per_unit_stored(store: Store, margins: Margins) -> Margins:
    """Convert margins per unit traded into margins per unit of inventory."""
    return Margins(margins.paid / store.buying.gain, margins.received / -store.selling.gain)


def _edges_by_step(store: Store) -> list[Array]:
    """Return the ends of the feasible intervals as each step begins: low, high, low, high...

    The ramp just below each jump in the rates is cut out, so that no plan stops on it.
    """
    jumps, below = jumps_of(store.terms), JUST_BELOW * store.terms.capacity
    edges = list(np.column_stack([store.lowest, store.highest]))
    steps_with_gaps = range(store.steps + 1) if len(jumps) else store.holes.keys()
    for step in steps_with_gaps:
        pieces, slack = store.pieces(step), ROUNDING * store.capacity
        low, high = pieces.T[:, :, None]
        inside = jumps[((low < jumps - below + slack) & (high > jumps - slack)).any(axis=0)]
        edges[step] = np.sort(np.concatenate([pieces.ravel(), inside - below, inside]))
    return edges


def _best_inventories(store: Store, margins: Margins, left_over: float) -> Array:
    """Return the best plan's inventories, (steps + 1,). `margins` are per unit of inventory."""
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
        """Return the value curve before the block's first step, and after each of its steps."""
        curves = [last]
        for step in reversed(block):
            curves.append(step_back(curves[-1], terms_of(step)))
        return curves[::-1]

    blocks = [range(n, min(n + BLOCK, store.steps)) for n in range(0, store.steps, BLOCK)]
    limits = np.array([store.lowest[-1], store.highest[-1]])
    at_block_end = [ValueCurve(limits, left_over * limits)]
    # Backwards, keeping only the curve at the end of each block.
    for block in progress(blocks[1:][::-1], "planning", later=1):
        at_block_end.append(curves_after(block, at_block_end[-1])[0])

    # Forwards, recomputing each block's curves from the curve at its end.
    inventory = np.full(store.steps + 1, store.terms.start)
    for block in progress(blocks, "planning", later=0):
        for step, later in zip(block, curves_after(block, at_block_end.pop())[1:], strict=True):
            inventory[step + 1] = best_next(inventory[step], *later, terms_of(step))
    return inventory
