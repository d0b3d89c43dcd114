"""How much a store can trade, and at what cost, by step and by inventory."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rlmc.problems.calls import Step
from rlmc.storage.cases.terms import Ratchet, StoreTerms
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import BESIDE_A_LEVEL

# A step ratchet's rates hold up to the next ratchet's level, but not at it. To keep those rates,
# a store stops this share of its capacity below that level.
JUST_BELOW = BESIDE_A_LEVEL
# A jump in the rates is stored as a steep linear ramp, from RAMP_BEGINS × JUST_BELOW under the
# ratchet's level to RAMP_ENDS × JUST_BELOW under it. The ramp thus keeps clear of both the level
# and the stopping point below it, and rounding at either never changes a rate.
RAMP_BEGINS, RAMP_ENDS = 0.6, 0.4


class Direction(NamedTuple):
    """The rates and costs of one direction of trade: buying, or selling.

    Attributes:
        gain: the change in inventory for each unit traded; negative when selling.
        caps: (steps,), the most that may be traded in each step, whatever the ratchets allow.
        levels: (levels,), the inventories at which the ratchets are given.
        rates: (tables, levels), the most that may be traded at each of those inventories, for each
            table of ratchets. The rate is linear between the levels.
        table: (steps,), the row of `rates` that applies in each step.
        costs: (steps,), the cost of each unit traded, which is paid on the day.
        premiums: (steps,), a further cost of each unit, which is paid when the trade settles. It is
            half the bid-ask spread, plus the strike of a swing contract.
    """

    gain: float
    caps: Array
    levels: Array
    rates: Array
    table: Indices
    costs: Array
    premiums: Array

    @property
    def has_ratchets(self) -> bool:
        """Whether the rate depends on the inventory."""
        return bool(np.ptp(self.rates, axis=1).any())

    @property
    def fastest(self) -> Array:
        """The most that may be traded in each step, at the most favourable inventory: (steps,)."""
        return np.minimum(self.caps, self.rates.max(axis=1)[self.table])

    def most(self, step: Step, inventory: Array | float) -> Array:
        """Return the most that may be traded in `step`, from this inventory."""
        by_ratchet = np.interp(inventory, self.levels, self.rates[0])
        for number, rates in enumerate(self.rates[1:], start=1):
            own = np.interp(inventory, self.levels, rates)
            by_ratchet = np.where(self.table[step] == number, own, by_ratchet)
        return np.minimum(self.caps[step], by_ratchet)

    def bends(self, step: int) -> Array:
        """Return the inventories, in no order, between which `most` is linear in this step."""
        levels, over = self.levels, self.rates[self.table[step]] - self.caps[step]
        k = np.flatnonzero(over[:-1] * over[1:] < 0)  # where the ratchets cross the step's cap
        crossings = levels[k] + np.diff(levels)[k] * over[k] / (over[k] - over[k + 1])
        return np.concatenate([levels, crossings])

    def taking(self, steps: Indices) -> "Direction":
        """Return a copy that has only these steps."""
        return self._replace(
            caps=self.caps[steps],
            table=self.table[steps],
            costs=self.costs[steps],
            premiums=self.premiums[steps],
        )


class RatchetTable(NamedTuple):
    """The ratchets of a store or of one period. `shape` is "linear" or "steps"."""

    rows: Sequence[Ratchet]
    shape: str


def tables_of(terms: StoreTerms) -> list[RatchetTable]:
    """Return the store's own ratchets, and then those of each period that replaces them."""
    return [RatchetTable(terms.ratchets, terms.ratchet_shape)] + [
        RatchetTable(period.ratchets, period.ratchet_shape or terms.ratchet_shape)
        for period in terms.periods
        if period.ratchets is not None
    ]


def jumps_of(terms: StoreTerms) -> Array:
    """Return, in order, the inventories at which a step ratchet of any table changes the rates."""
    stepped = [table.rows[1:] for table in tables_of(terms) if table.shape == "steps"]
    return np.unique([row.inventory for rows in stepped for row in rows])


def directions(terms: StoreTerms, steps: int) -> tuple[Direction, Direction]:
    """Return buying and selling at the store's own rates and costs, before any period applies."""
    tables = [_corners(table, terms.capacity) for table in tables_of(terms)]
    listed = np.concatenate([[0, terms.capacity], *(table[:, 0] for table in tables)])
    levels = np.unique(listed.clip(0, terms.capacity))

    def direction(gain: float, cap: float, cost: float, column: int) -> Direction:
        whole_store = terms.most_moved / abs(gain)
        rates = np.full((len(tables), len(levels)), whole_store)
        for row, table in zip(rates, tables, strict=True):
            if len(table):
                row[:] = np.interp(levels, table[:, 0], table[:, column])
        return Direction(
            gain=gain,
            caps=np.full(steps, min(cap, whole_store)),
            levels=levels,
            rates=rates,
            table=np.zeros(steps, np.int64),
            costs=np.full(steps, cost + terms.wear_cost * abs(gain)),
            premiums=np.zeros(steps),
        )

    inject, withdraw = terms.usual_rates
    return (
        direction(terms.inject_efficiency, inject, terms.inject_cost, 1),
        direction(-1 / terms.withdraw_efficiency, withdraw, terms.withdraw_cost, 2),
    )


def _corners(table: RatchetTable, capacity: float) -> Array:
    """Return rows of (inventory, inject, withdraw), between which the rates are linear."""
    if table.shape == "linear":
        corners = [(row.inventory, row.inject, row.withdraw) for row in table.rows]
    else:
        corners = [(row.inventory, row.inject, row.withdraw) for row in table.rows[:1]]
        for below, above in pairwise(table.rows):
            begins = above.inventory - RAMP_BEGINS * JUST_BELOW * capacity
            ends = above.inventory - RAMP_ENDS * JUST_BELOW * capacity
            corners += [
                (begins, below.inject, below.withdraw),
                (ends, above.inject, above.withdraw),
            ]
    return np.array(corners).reshape(-1, 3)
