"""One store, step by step: a gas cavern, a swing contract or a battery. For an amount u bought,

    I' = (1 - self_discharge) I + (u inject_efficiency if u > 0 else u / withdraw_efficiency).

Rates and trading costs count the amount bought or sold, so the efficiencies lie between them and
the inventory.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rlmc.models.store.rates import Direction, directions
from rlmc.models.store.terms import StoreTerms
from rlmc.problems.calls import Step
from rlmc.problems.controls import Continuous, OfState
from rlmc.problems.limits import NO_HOLES, SLACK
from rlmc.problems.problem import Problem
from rlmc.problems.processes import Process
from rlmc.support.arrays import Array, Mask


class Discounts(NamedTuple):
    """Factors to the valuation date, (steps + 1,) each."""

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
    retained: (steps,), the share of the inventory that outlasts each step.
    obliged: (steps,), sold in each step without touching the inventory: a swing's minimum.
    lowest, highest: (steps + 1,), the limits on the inventory as each step begins.
    holes: by step, the inventories between those from which a later limit cannot be met.
    capacity: the most that it can ever hold, which may be less than its size.
    """

    terms: StoreTerms
    buying: Direction
    selling: Direction
    retained: Array
    obliged: Array
    lowest: Array
    highest: Array
    capacity: float
    discounts: Discounts
    holes: Mapping[int, Array] = field(default_factory=dict)

    @classmethod
    def usual(cls, terms: StoreTerms, steps: int) -> "Store":
        """At its usual rates and costs, free to hold anything, and with no discounting."""
        ones = np.ones(steps + 1)
        return cls(
            terms,
            *directions(terms, steps),
            retained=np.full(steps, 1 - terms.self_discharge),
            obliged=np.zeros(steps),
            lowest=0 * ones,
            highest=terms.capacity * ones,
            capacity=terms.capacity,
            discounts=Discounts(ones, ones),
        )

    @classmethod
    def open_in(cls, terms: StoreTerms, steps: Mask) -> "Store":
        """Trading at its usual rates in the marked steps, and not at all in the others."""
        store = cls.usual(terms, len(steps))
        store.buying.caps[~steps] = store.selling.caps[~steps] = 0.0
        return store

    @property
    def steps(self) -> int:
        return len(self.retained)

    @cached_property
    def is_additive(self) -> bool:
        """Whether what it can do is the same at every inventory."""
        flat = not (self.buying.has_ratchets or self.selling.has_ratchets)
        return flat and bool((self.retained == 1).all())

    def pieces(self, step: int) -> Array:
        """The intervals (k, 2) of the inventories that are allowed as `step` begins."""
        inner = self.holes.get(step, NO_HOLES).ravel()
        return np.concatenate([[self.lowest[step]], inner, [self.highest[step]]]).reshape(-1, 2)

    def stored(self, bought: Array | float) -> Array:
        """The change in inventory that a trade makes."""
        return bought * np.where(np.greater(bought, 0), self.buying.gain, -self.selling.gain)

    def bought_for(self, stored: Array | float) -> Array:
        return stored / np.where(np.greater(stored, 0), self.buying.gain, -self.selling.gain)

    def margins(self, step: Step, spot: Array | float) -> Margins:
        today, settled = self.discounts.on_the_day[step], self.discounts.settled[step]
        to_buy, to_sell = (
            side.costs[step] * today + side.premiums[step] * settled
            for side in (self.buying, self.selling)
        )
        return Margins(paid=spot * settled + to_buy, received=spot * settled - to_sell)

    def trade(self, step: int, held: float, wanted: float) -> tuple[float, float]:
        """The admissible amount nearest to the `wanted` one, and the inventory after it."""
        kept, low, high = self.retained[step] * held, self.lowest[step + 1], self.highest[step + 1]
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
        lattice: Array | None = None,
    ) -> Problem:
        """Trading at spot(step, factors), where a unit at the end is worth left_over(factors)."""
        is_banded = self.lowest.any() or (self.highest != self.capacity).any() or self.holes
        retained, obliged = column_by_step(self.retained), column_by_step(self.obliged)
        low, high = self._control_limit(self.selling), self._control_limit(self.buying)
        return Problem(
            steps=self.steps,
            process=process,
            controls=Continuous(low, high, linear=True, kinks=[self._idle()], names=["bought"]),
            transition=lambda step, i, u: retained(step) * i + self.stored(u + obliged(step)),
            reward=lambda step, x, i, u: self.margins(step, spot(step, x)).cash(u[..., 0]),
            terminal=lambda x, i: left_over(x) * i[..., 0],
            capacity=self.capacity,
            start_inventory=self.terms.start,
            band=np.column_stack([self.lowest, self.highest]) if is_banded else None,
            holes=self.holes,
            inventory_names=["inventory"],
            details=lambda step, x, i, u: {"spot": spot(step, x)},
            landmarks=landmarks,
            lattice=lattice,
            broadcasts=True,
            additive=self.is_additive,
        )

    def _idle(self) -> float | OfState:
        """The control that leaves the inventory alone."""
        if np.ptp(self.obliged) == 0:
            return 0.0 - self.obliged[0]
        return lambda step, x, i: 0 * i - self.obliged[step, None]

    def _control_limit(self, direction: Direction) -> float | OfState:
        sign, obliged = np.sign(direction.gain), column_by_step(self.obliged)
        if not direction.has_ratchets and np.ptp(direction.caps) == np.ptp(self.obliged) == 0:
            return sign * direction.most(0, 0.0).item() - self.obliged[0]
        return lambda step, x, i: sign * direction.most(step, i[..., 0])[..., None] - obliged(step)


def column_by_step(values: Array) -> Callable[[Step], Array]:
    """Values by step with a last axis of 1. If they never change, solvers can see that."""
    if np.ptp(values) == 0:
        return lambda step: values[:1]
    return lambda step: values[step, None]
