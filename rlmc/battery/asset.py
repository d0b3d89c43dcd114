"""A battery as its owner states it, in MW and MWh or as a case's `store`, and as a store."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rlmc.readers.yaml_files import read_as_text
from rlmc.storage.cases.calendar import Dates
from rlmc.storage.cases.case_errors import validated
from rlmc.storage.cases.terms import StoreTerms
from rlmc.storage.model.asset import Store
from rlmc.storage.model.band import narrowed
from rlmc.storage.model.schedule import on_dates
from rlmc.support.arrays import Mask
from rlmc.support.checks import number

StoreGiven = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Ratings:
    """What the options say. None leaves it to the store's own terms."""

    power: float | None
    capacity: float | None
    round_trip: float
    charge_power: float | None
    wear_cost: float

    def __post_init__(self) -> None:
        for name in ("power", "capacity", "charge_power"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), 0, strict=True)
        number("wear_cost", self.wear_cost, 0)
        if number("round_trip", self.round_trip, 0, strict=True) > 1:
            raise ValueError(
                f"round_trip is a fraction, got {self.round_trip:g}. Write 90% as 0.9."
            )

    def as_keys(self, hours: float) -> dict[str, float]:
        """Of a case's `store`, whose amounts are MWh at the grid in an interval."""
        charge_power = self.charge_power or self.power
        keys = {
            "capacity": self.capacity,
            "inject": charge_power and charge_power * hours,
            "withdraw": self.power and self.power * hours,
            "inject_efficiency": self.round_trip**0.5,
            "withdraw_efficiency": self.round_trip**0.5,
            "wear_cost": self.wear_cost,
        }
        return {key: value for key, value in keys.items() if value is not None}


@dataclass(frozen=True, eq=False)
class Battery:
    terms: StoreTerms
    hours: float  # of an interval

    @classmethod
    def of(
        cls, ratings: Ratings, store: StoreGiven | None, hours: float, notes: list[str]
    ) -> "Battery":
        if store is None and None in (ratings.power, ratings.capacity):
            raise TypeError("A battery needs power and capacity, or a store.")
        own = {} if store is None else _section(store, hours, notes)
        # Any calendar and price will do, to check the store as a case's.
        around = {"calendar": {"first": "2000-01-01", "steps": 1}, "price": {"forward": 0}}
        terms = validated(around | {"store": ratings.as_keys(hours) | own}).store
        assert terms
        if terms.max_cycles is not None:
            raise ValueError("store.max_cycles is for a contract. Give --cycles-per-day instead.")
        if terms.end != "free":
            notes.append("store.end is not used, since no decision knows when the prices end.")
        start = terms.start if "start" in own else terms.minimum
        return cls(
            terms.model_copy(update={"end": "free", "start": start, "avoid_holes": True}), hours
        )

    @property
    def capacity(self) -> float:
        return self.terms.capacity

    @cached_property
    def one_interval(self) -> Store:
        return Store.usual(self.terms, 1)

    @cached_property
    def fastest(self) -> tuple[float, float]:
        """The most MWh that it buys and sells in an interval, at its best inventory."""
        buying, selling = self.one_interval.buying, self.one_interval.selling
        most_in, most_out = (float(side.most(0, side.levels).max()) for side in (buying, selling))
        return most_in, most_out

    @property
    def duration(self) -> float:
        """The intervals that it takes to fill or to empty, whichever is slower."""
        return self.capacity / (min(self.fastest) or max(self.fastest) or self.capacity)

    def ratings(self) -> dict[str, float]:
        terms, hours = self.terms, self.hours
        most_in, most_out = self.fastest
        plain = not terms.ratchets and terms.inject and terms.withdraw
        found = {
            "power": ((plain and terms.withdraw) or most_out) / hours,
            "capacity": terms.capacity,
            "round_trip": terms.inject_efficiency * terms.withdraw_efficiency,
            "charge_power": ((plain and terms.inject) or most_in) / hours,
            "wear_cost": terms.wear_cost,
        }
        return {name: float(f"{value:.12g}") for name, value in found.items()}

    def simplified(self, steps: int) -> Store:
        """Its usable part, at its fastest rates and with no self-discharge."""
        most_in, most_out = self.fastest
        plain = {"ratchets": [], "periods": [], "self_discharge": 0.0, "start": 0.0, "minimum": 0.0}
        sizes = {"inject": most_in, "withdraw": most_out}
        sizes["capacity"] = (self.capacity - self.terms.minimum) or self.capacity
        return Store.usual(self.terms.model_copy(update=plain | sizes), steps)

    def on(self, times: pd.DatetimeIndex, is_open: Mask | None = None) -> Store:
        """Between these times, among the inventories from which its limits can be met."""
        wall, terms = times.tz_localize(None), self.terms
        # A store may list outages for longer than the prices last.
        periods = [row for row in terms.periods if row.last >= wall[0] and row.first <= wall[-2]]
        gates = [row for row in terms.gates if wall[0] <= row.date <= wall[-1]]
        terms = terms.model_copy(update={"periods": periods, "gates": gates})
        store = on_dates(terms, Dates(wall))
        if is_open is not None:
            store.buying.caps[~is_open] = store.selling.caps[~is_open] = 0.0
        if not (store.lowest.any() or (store.highest < terms.capacity).any()):
            return store
        return replace(narrowed(store, wall), capacity=terms.capacity)


def _section(given: StoreGiven, hours: float, notes: list[str]) -> dict[str, Any]:
    """From a whole case, or from the section alone."""
    is_file = not isinstance(given, Mapping)
    found = dict(given) if isinstance(given, Mapping) else read_as_text(Path(given), "capacity: 2")
    if is_file:
        notes.append(f"The store's rates are MWh in an interval of {60 * hours:g} minutes.")
    if "store" not in found:
        return found
    if not isinstance(found["store"], Mapping):
        raise ValueError("The section store has no keys. See docs/case-files.md.")
    if isinstance(calendar := found.get("calendar"), Mapping):
        step = str(calendar.get("step", "1D")).strip()
        length = pd.to_timedelta(step.replace("H", "h").replace("d", "D"), errors="coerce")
        if length != pd.Timedelta(hours=hours).round("s"):
            raise ValueError(
                f"The store's rates are for steps of {step}, and the prices come every "
                f"{60 * hours:g} minutes. Restate its rates, and remove its calendar."
            )
    return dict(found["store"])
