"""One store, step by step: a gas cavern, a swing contract or a battery.

If an amount u is bought (u < 0 is a sale), the inventory I becomes

    I' = (1 - self_discharge) I + (u inject_efficiency if u > 0 else u / withdraw_efficiency).

Rates and trading costs apply to u, the amount bought or sold, and not to the change in inventory.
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


class StoreProblem(Problem):
    """The problem of a store, whose terms give its reach and every level at which it jumps."""

    names_its_levels = True


class Discounts(NamedTuple):
    """Discount factors to the valuation date, (steps + 1,) each."""

    on_the_day: Array  # for cash paid as the step begins
    settled: Array  # for a trade made in the step, which may be settled later


class Margins(NamedTuple):
    """The discounted cash paid for a unit bought, and received for a unit sold, after costs."""

    paid: Array
    received: Array

    def cash(self, bought: Array) -> Array:
        """Return the cash received for buying the amount `bought`. A negative amount is a sale."""
        return -bought * np.where(bought > 0, self.paid, self.received)


@dataclass(frozen=True, eq=False)
class Store:
    """A store's rates, costs and limits, as arrays by step.

    Attributes:
        terms: the case's section, as it was stated.
        buying, selling: the rates and costs in each direction.
        retained: (steps,), the share of the inventory that self-discharge leaves in each step.
        obliged: (steps,), an amount that is sold in each step without changing the inventory. It
            is a swing contract's `step_minimum`.
        lowest, highest: (steps + 1,), the limits on the inventory as each step begins.
        capacity: the most that the store can ever hold. Slow rates or tight limits may put this
            below `terms.capacity`.
        discounts: the discount factors.
        holes: by step, the (k, 2) intervals between `lowest` and `highest` from which a later
            limit cannot be met.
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
        """Return the store at its own rates and costs in every step, with no discounting.

        Its only limits are 0 and the capacity: `minimum`, `end`, periods and gates are left out.
        """
        ones = np.ones(steps + 1)
        return cls(
            terms,
            *directions(terms, steps),
            retained=np.full(steps, 1 - terms.self_discharge),
            obliged=np.zeros(steps),
            lowest=np.zeros(steps + 1),
            highest=terms.capacity * ones,
            capacity=terms.capacity,
            discounts=Discounts(ones, ones),
        )

    @property
    def steps(self) -> int:
        return len(self.retained)

    @cached_property
    def is_additive(self) -> bool:
        """Whether the possible changes in inventory are the same at every inventory."""
        flat = not (self.buying.has_ratchets or self.selling.has_ratchets)
        return flat and bool((self.retained == 1).all())

    def pieces(self, step: int) -> Array:
        """Return the (k, 2) intervals of the inventories that are allowed as `step` begins."""
        inner = self.holes.get(step, NO_HOLES).ravel()
        return np.concatenate([[self.lowest[step]], inner, [self.highest[step]]]).reshape(-1, 2)

    def stored(self, bought: Array | float) -> Array:
        """Return the change in inventory from buying `bought`. A negative amount is a sale."""
        return bought * np.where(np.greater(bought, 0), self.buying.gain, -self.selling.gain)

    def bought_for(self, stored: Array | float) -> Array:
        """Return the amount to buy for this change in inventory. It is the inverse of `stored`."""
        return stored / np.where(np.greater(stored, 0), self.buying.gain, -self.selling.gain)

    def margins(self, step: Step, spot: Array | float) -> Margins:
        """Return what a unit costs to buy and earns when sold, at this spot price."""
        today, settled = self.discounts.on_the_day[step], self.discounts.settled[step]
        to_buy, to_sell = (
            side.costs[step] * today + side.premiums[step] * settled
            for side in (self.buying, self.selling)
        )
        return Margins(paid=spot * settled + to_buy, received=spot * settled - to_sell)

    @property
    def rates_by_step(self) -> Array:
        """What limits each step's move, (5, steps). Steps with equal columns move alike."""
        buying, selling = self.buying, self.selling
        return np.array([buying.caps, buying.table, selling.caps, selling.table, self.retained])

    def final_sale(self, spot: Array) -> Array:
        """Return the discounted bid for a unit after the last step, as `end: spot` values it."""
        return (spot - self.selling.premiums[-1]) * self.discounts.settled[-1]

    def rates(self, step: int, held: float) -> tuple[float, float]:
        """Return the most that may be bought and the most that may be sold, holding `held`."""
        if self._has_one_rate:
            return self.buying.caps[step], self.selling.caps[step]
        return self.buying.most(step, held).item(), self.selling.most(step, held).item()

    @cached_property
    def _has_one_rate(self) -> bool:
        return not self.terms.ratchets and len(self.buying.rates) == 1

    @property
    def is_banded(self) -> bool:
        """Whether any inventory between 0 and the capacity is forbidden at some step."""
        return bool(self.lowest.any() or (self.highest != self.capacity).any() or self.holes)

    def starting_with(self, held: float) -> "Store":
        """Return a copy whose inventory before the first step is `held`."""
        return replace(self, terms=self.terms.model_copy(update={"start": held}))

    def with_shadow_price(self, price: float) -> "Store":
        """Return a copy that pays `price`, not discounted, for each unit of inventory withdrawn."""
        more = price * -self.selling.gain / self.discounts.on_the_day[:-1]
        return replace(self, selling=self.selling._replace(costs=self.selling.costs + more))

    def during(self, first: int, stop: int) -> "Store":
        """Return a copy of the steps `first` to `stop` - 1. It starts at its lowest inventory."""
        return self._taking(np.arange(first, stop + 1)).starting_with(self.lowest[first])

    def after_idling(self, steps: int) -> "Store":
        """Return a copy with `steps` more steps at the start, with no trades or losses in them."""
        store = self._taking(np.arange(-steps, self.steps + 1).clip(0))
        store.buying.caps[:steps] = store.selling.caps[:steps] = store.obliged[:steps] = 0.0
        store.retained[:steps] = 1.0
        return store

    def _taking(self, starts: Indices) -> "Store":
        """Return a copy that has only the steps numbered `starts[:-1]`, which may repeat.

        Its final limits and discount factors are those at the beginning of step `starts[-1]`.
        """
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
        """Return the problem of trading this store at the spot price.

        Args:
            process: the factors that drive the price.
            spot: returns the spot price from the step and the factors.
            left_over: returns, from the factors, the value of a unit held after the last step.
            landmarks, lattice: inventory levels for the solver's grid, as `Problem` takes them.
        """
        retained, obliged = column_by_step(self.retained), column_by_step(self.obliged)
        low, high = self._control_limit(self.selling), self._control_limit(self.buying)
        return StoreProblem(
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
        """Return the control that neither adds to the inventory nor takes from it."""
        if np.ptp(self.obliged) == 0:
            return 0.0 - self.obliged[0]
        return lambda step, x, i: 0 * i - self.obliged[step, None]

    def _control_limit(self, direction: Direction) -> float | OfState:
        """Return the control that trades at the full rate in this direction.

        It is a number if it never varies, and otherwise a function of the step and the state.
        """
        sign, obliged = np.sign(direction.gain), column_by_step(self.obliged)
        if not direction.has_ratchets and np.ptp(direction.caps) == np.ptp(self.obliged) == 0:
            return sign * direction.most(0, 0.0).item() - self.obliged[0]
        return lambda step, x, i: sign * direction.most(step, i[..., 0])[..., None] - obliged(step)


def column_by_step(values: Array) -> Callable[[Step], Array]:
    """Return a function that looks up `values` by step, and adds a last axis of length 1.

    If the values are all equal, its result has no axis for the step. Solvers see from that shape
    that nothing depends on the step.
    """
    if np.ptp(values) == 0:
        return lambda step: values[:1]
    return lambda step: values[step, None]
