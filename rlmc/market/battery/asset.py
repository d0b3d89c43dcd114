"""A battery as its owner states it, in MW and MWh, and as the store that it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlmc.models.store.asset import Store
from rlmc.models.store.terms import StoreTerms
from rlmc.support.arrays import Array, Mask
from rlmc.support.checks import number


@dataclass(frozen=True, kw_only=True)
class Battery:
    power: float
    capacity: float
    round_trip: float
    charge_power: float
    wear_cost: float
    hours: float  # of an interval

    def __post_init__(self) -> None:
        for name in ("power", "capacity", "charge_power"):
            number(name, getattr(self, name), 0, strict=True)
        number("wear_cost", self.wear_cost, 0)
        if number("round_trip", self.round_trip, 0, strict=True) > 1:
            raise ValueError(
                f"round_trip is a fraction, got {self.round_trip:g}. Write 90% as 0.9."
            )

    @cached_property
    def terms(self) -> StoreTerms:
        """Amounts are MWh at the grid in an interval."""
        return StoreTerms(
            capacity=self.capacity,
            inject=self.charge_power * self.hours,
            withdraw=self.power * self.hours,
            inject_efficiency=self.round_trip**0.5,
            withdraw_efficiency=self.round_trip**0.5,
            wear_cost=self.wear_cost,
        )

    def store(self, is_open: Mask) -> Store:
        """Over these intervals, of which it trades in the marked ones."""
        return Store.open_in(self.terms, is_open)

    @cached_property
    def one_interval(self) -> Store:
        return self.store(np.ones(1, bool))

    @cached_property
    def full_trades(self) -> Array:
        """Selling all that it can in an interval, holding, and buying all that it can."""
        return np.array([-self.one_interval.selling.caps[0], 0.0, self.one_interval.buying.caps[0]])

    @property
    def duration(self) -> float:
        """The intervals that it takes to fill or to empty, whichever is slower."""
        selling, _, buying = self.full_trades
        return self.capacity / min(-selling, buying)
