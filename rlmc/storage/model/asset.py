"""One store, step by step: a gas cavern, a swing contract or a battery. For an amount u bought,

    I' = (1 - self_discharge) I + (u inject_efficiency if u > 0 else u / withdraw_efficiency).

Rates and trading costs count the amount bought or sold, so the efficiencies lie between them and
the inventory.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rlmc.problems.calls import Step
from rlmc.problems.controls import Continuous, OfState
from rlmc.problems.limits import NO_HOLES
from rlmc.problems.problem import Problem
from rlmc.problems.processes import Process
from rlmc.storage.cases.terms import StoreTerms
from rlmc.storage.model.rates import Direction, directions
from rlmc.support.arrays import Array, Indices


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

    def rates(self, step: int, held: float) -> tuple[float, float]:
        """The most to buy and to sell."""
        if self._has_one_rate:
            return self.buying.caps[step], self.selling.caps[step]
        return self.buying.most(step, held).item(), self.selling.most(step, held).item()

    @cached_property
    def _has_one_rate(self) -> bool:
        return not self.terms.ratchets and len(self.buying.rates) == 1

    @property
    def is_banded(self) -> bool:
        return bool(self.lowest.any() or (self.highest != self.capacity).any() or self.holes)

    def starting_with(self, held: float) -> "Store":
        return replace(self, terms=self.terms.model_copy(update={"start": held}))

    def with_toll(self, toll: float) -> "Store":
        """With a further cost, not discounted, on each unit that leaves the inventory."""
        more = toll * -self.selling.gain / self.discounts.on_the_day[:-1]
        return replace(self, selling=self.selling._replace(costs=self.selling.costs + more))

    def during(self, first: int, stop: int) -> "Store":
        """A copy of these steps, which starts at its least inventory."""
        return self._taking(np.arange(first, stop + 1)).starting_with(self.lowest[first])

    def after_idling(self, steps: int) -> "Store":
        """With so many steps before its first, in which nothing is traded or lost."""
        store = self._taking(np.arange(-steps, self.steps + 1).clip(0))
        store.buying.caps[:steps] = store.selling.caps[:steps] = store.obliged[:steps] = 0.0
        store.retained[:steps] = 1.0
        return store

    def _taking(self, starts: Indices) -> "Store":
        """The steps that begin at these, of which the last is only the end."""
        steps, holes = starts[:-1], self.holes
        return replace(
            self,
            buying=self.buying.taking(steps),
            selling=self.selling.taking(steps),
            retained=self.retained[steps],
            obliged=self.obliged[steps],
            lowest=self.lowest[starts],
            highest=self.highest[starts],
            discounts=Discounts(*(factors[starts] for factors in self.discounts)),
            holes={n: holes[old] for n, old in enumerate(starts.tolist()) if old in holes},
        )

    def problem(
        self,
        process: Process,
        spot: Callable[[Step, Array], Array],
        left_over: Callable[[Array], Array | float],
        landmarks: Array | None,
        lattice: Array | None = None,
    ) -> Problem:
        """Trading at spot(step, factors), where a unit at the end is worth left_over(factors)."""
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
            band=np.column_stack([self.lowest, self.highest]) if self.is_banded else None,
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
