"""How much a store can trade, and at what cost, by step and by inventory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlmc.problems.calls import Step
from rlmc.storage.cases.terms import Ratchet, StoreTerms
from rlmc.support.arrays import Array, Indices

# To keep the rates of a step ratchet, a store stops this share of its capacity below the next.
JUST_BELOW = 1e-7
# The rates change between these shares of that distance below the level, so that rounding at
# either of the two never changes a rate.
RAMP = 0.6, 0.4


class Direction(NamedTuple):
    """Buying or selling.

    Attributes:
        gain: the change in inventory for each unit traded; negative when selling.
        caps: (steps,), the most to trade in each step.
        levels, rates: the ratchets: the most to trade by inventory, linear between these levels.
            `rates` has a row for each table of ratchets.
        table: (steps,), the row of `rates` that applies.
        costs: (steps,), for each unit, paid on the day.
        premiums: (steps,), the same but settled with the trade: half a spread, or a strike.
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
        return bool(np.ptp(self.rates, axis=1).any())

    def most(self, step: Step, inventory: Array | float) -> Array:
        by_ratchet = np.interp(inventory, self.levels, self.rates[0])
        for number, rates in enumerate(self.rates[1:], start=1):
            own = np.interp(inventory, self.levels, rates)
            by_ratchet = np.where(self.table[step] == number, own, by_ratchet)
        return np.minimum(self.caps[step], by_ratchet)

    def bends(self, step: int) -> Array:
        """The inventories between which `most` is linear."""
        levels, over = self.levels, self.rates[self.table[step]] - self.caps[step]
        k = np.flatnonzero(over[:-1] * over[1:] < 0)  # where the ratchets cross the step's cap
        crossings = levels[k] + np.diff(levels)[k] * over[k] / (over[k] - over[k + 1])
        return np.concatenate([levels, crossings])

    def taking(self, steps: Indices) -> "Direction":
        by_step = "caps", "table", "costs", "premiums"
        return self._replace(**{name: getattr(self, name)[steps] for name in by_step})


class RatchetTable(NamedTuple):
    rows: Sequence[Ratchet]
    shape: str


def tables_of(terms: StoreTerms) -> list[RatchetTable]:
    """The store's own ratchets, and then those of each period that has some."""
    return [RatchetTable(terms.ratchets, terms.ratchet_shape)] + [
        RatchetTable(period.ratchets, period.ratchet_shape or terms.ratchet_shape)
        for period in terms.periods
        if period.ratchets is not None
    ]


def jumps_of(terms: StoreTerms) -> Array:
    """The inventories at which a rate jumps."""
    stepped = [table.rows[1:] for table in tables_of(terms) if table.shape == "steps"]
    return np.unique([row.inventory for rows in stepped for row in rows])


def directions(terms: StoreTerms, steps: int) -> tuple[Direction, Direction]:
    """Buying and selling on the usual terms."""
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
    """Rows of (inventory, inject, withdraw), between which the rates are linear."""
    rows = [(row.inventory, row.inject, row.withdraw) for row in table.rows]
    if table.shape == "steps":
        rows = rows[:1] + [
            (above[0] - share * JUST_BELOW * capacity, *side[1:])
            for below, above in zip(rows, rows[1:], strict=False)
            for share, side in zip(RAMP, (below, above), strict=True)
        ]
    return np.array(rows).reshape(-1, 3)
