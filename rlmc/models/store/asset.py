"""One store, step by step: a gas cavern, a swing contract or a battery. For an amount u bought,

    I' = (1 - self_discharge) I + (u inject_efficiency if u > 0 else u / withdraw_efficiency).

Rates and trading costs count the amount bought or sold, so the efficiencies lie between them and
the inventory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rlmc.models.store.case import StoreTerms
from rlmc.problems.calls import Step
from rlmc.problems.controls import Continuous, OfState
from rlmc.problems.problem import SLACK, Problem
from rlmc.problems.processes import Process
from rlmc.support.arrays import Array, Mask

# A step ratchet becomes a ramp this wide, as a share of the capacity, just below its level.
RAMP = 1e-7


class Direction(NamedTuple):
    """Buying or selling.

    Attributes:
        gain: the change in inventory for each unit traded; negative when selling.
        caps: (steps,), the most to trade in each step.
        levels, rates: the ratchets: the most to trade by inventory, linear between these levels.
    """

    gain: float
    caps: Array
    levels: Array
    rates: Array

    def most(self, step: Step, inventory: Array | float) -> Array:
        by_ratchet = np.interp(inventory, self.levels, self.rates)
        return np.minimum(self.caps[step], by_ratchet)


class Discounts(NamedTuple):
    """Factors to the first date, (steps + 1,) each."""

    on_the_day: Array  # for cash paid as the step begins
    settled: Array  # for a trade made in the step


class Margins(NamedTuple):
    """The discounted cash for one unit, after costs."""

    paid: Array
    received: Array

    def cash(self, bought: Array) -> Array:
        return -bought * np.where(bought > 0, self.paid, self.received)


@dataclass(frozen=True, eq=False)
class Store:
    """Attributes:
    lowest, highest: (steps + 1,), the limits on the inventory as each step begins.
    capacity: the most that it can ever hold, which may be less than its size.
    """

    terms: StoreTerms
    buying: Direction
    selling: Direction
    lowest: Array
    highest: Array
    capacity: float
    discounts: Discounts

    @classmethod
    def with_caps(cls, terms: StoreTerms, inject: Array, withdraw: Array) -> "Store":
        """Free to hold anything up to its capacity, and with no discounting."""
        ratchets, ones = _ratchet_table(terms), np.ones(len(inject) + 1)

        def direction(gain: float, caps: Array, column: int) -> Direction:
            whole_store = terms.capacity / abs(gain)
            levels = np.unique(
                np.append(ratchets[:, 0], [0, terms.capacity]).clip(0, terms.capacity)
            )
            rates = np.full(len(levels), whole_store)
            if len(ratchets):
                rates = np.interp(levels, ratchets[:, 0], ratchets[:, column])
            return Direction(gain, np.minimum(caps, whole_store), levels, rates)

        return cls(
            terms=terms,
            buying=direction(terms.inject_efficiency, inject, 1),
            selling=direction(-1 / terms.withdraw_efficiency, withdraw, 2),
            lowest=0 * ones,
            highest=terms.capacity * ones,
            capacity=terms.capacity,
            discounts=Discounts(ones, ones),
        )

    @classmethod
    def open_in(cls, terms: StoreTerms, steps: Mask) -> "Store":
        """Trading at its usual rates in the marked steps, and not at all in the others."""
        inject, withdraw = (np.where(steps, rate, 0.0) for rate in terms.usual_rates)
        return cls.with_caps(terms, inject, withdraw)

    @property
    def steps(self) -> int:
        return len(self.buying.caps)

    @cached_property
    def retained(self) -> float:
        """The share of the inventory that outlasts a step."""
        return 1 - self.terms.self_discharge

    def stored(self, bought: Array | float) -> Array:
        """The change in inventory that a trade makes."""
        return bought * np.where(np.greater(bought, 0), self.buying.gain, -self.selling.gain)

    def bought_for(self, stored: Array | float) -> Array:
        return stored / np.where(np.greater(stored, 0), self.buying.gain, -self.selling.gain)

    def margins(self, step: Step, spot: Array | float) -> Margins:
        terms, worth = self.terms, spot * self.discounts.settled[step]
        to_buy = terms.inject_cost + terms.wear_cost * self.buying.gain
        to_sell = terms.withdraw_cost - terms.wear_cost * self.selling.gain
        today = self.discounts.on_the_day[step]
        return Margins(paid=worth + to_buy * today, received=worth - to_sell * today)

    def trade(self, step: int, held: float, wanted: float) -> tuple[float, float]:
        """The admissible amount nearest to the `wanted` one, and the inventory after it."""
        kept, low, high = self.retained * held, self.lowest[step + 1], self.highest[step + 1]
        least = max(-self.selling.most(step, held).item(), self.bought_for(low - kept).item())
        most = min(self.buying.most(step, held).item(), self.bought_for(high - kept).item())
        bought = min(max(wanted, least), most)
        bought = bought if abs(bought) > SLACK * self.capacity else 0.0
        return bought, min(max(kept + self.stored(bought).item(), low), high)

    def problem(
        self,
        process: Process,
        spot: Callable[[Step, Array], Array],
        left_over: Callable[[Array], Array | float],
        landmarks: Array | None,
    ) -> Problem:
        """Trading at spot(step, factors), where a unit at the end is worth left_over(factors)."""
        is_banded = self.lowest.any() or (self.highest != self.capacity).any()
        low, high = self._control_limit(self.selling), self._control_limit(self.buying)
        return Problem(
            steps=self.steps,
            process=process,
            controls=Continuous(low, high, linear=True, kinks=[0.0], names=["bought"]),
            transition=lambda step, i, u: self.retained * i + self.stored(u),
            reward=lambda step, x, i, u: self.margins(step, spot(step, x)).cash(u[..., 0]),
            terminal=lambda x, i: left_over(x) * i[..., 0],
            capacity=self.capacity,
            start_inventory=self.terms.start,
            band=np.column_stack([self.lowest, self.highest]) if is_banded else None,
            inventory_names=["inventory"],
            details=lambda step, x, i, u: {"spot": spot(step, x)},
            landmarks=landmarks,
            broadcasts=True,
            additive=not self.terms.ratchets and self.retained == 1,
        )

    def _control_limit(self, direction: Direction) -> float | OfState:
        sign = np.sign(direction.gain)
        if not self.terms.ratchets and np.ptp(direction.caps) == 0:
            return sign * direction.caps[0]
        return lambda step, x, i: sign * direction.most(step, i[..., 0])[..., None]


def _ratchet_table(terms: StoreTerms) -> Array:
    """Rows of (inventory, inject, withdraw), between which the rates are linear."""
    rows = [(row.inventory, row.inject, row.withdraw) for row in terms.ratchets]
    if terms.ratchet_shape == "steps":  # each row's rates hold until just below the next row
        ramp = RAMP * terms.capacity
        rows += [(above[0] - ramp, *row[1:]) for row, above in zip(rows, rows[1:], strict=False)]
    return np.array(sorted(rows)).reshape(-1, 3)
