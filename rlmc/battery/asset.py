"""A battery, from its ratings in MW and MWh or from a case's `store` section, as a `Store`."""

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

# A `store` section or a whole case, as a mapping or as the path of a YAML file.
StoreGiven = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Ratings:
    """The arguments of `backtest` that rate the battery. A `store` section's keys override them."""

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

    def as_store_keys(self, hours: float) -> dict[str, float]:
        """Return the ratings as keys of a `store` section, whose rates are MWh in an interval."""
        charge_power = self.charge_power or self.power
        keys = {
            "capacity": self.capacity,
            "inject": None if charge_power is None else charge_power * hours,
            "withdraw": None if self.power is None else self.power * hours,
            "inject_efficiency": self.round_trip**0.5,
            "withdraw_efficiency": self.round_trip**0.5,
            "wear_cost": self.wear_cost,
        }
        return {key: value for key, value in keys.items() if value is not None}


@dataclass(frozen=True, eq=False)
class Battery:
    """A battery's validated terms, with rates for intervals of a given length."""

    terms: StoreTerms
    hours: float  # the length of an interval

    @classmethod
    def of(
        cls, ratings: Ratings, store: StoreGiven | None, hours: float, notes: list[str]
    ) -> "Battery":
        """Combine the ratings with a `store` section, whose keys take priority.

        Anything that the user should know about how the section was read is added to `notes`.
        """
        if store is None and None in (ratings.power, ratings.capacity):
            raise TypeError("A battery needs a size. Give both power and capacity, or a store.")
        section = {} if store is None else _store_section(store, hours, notes)
        # The section is validated as part of a case, whose calendar and price do not matter.
        placeholders = {"calendar": {"first": "2000-01-01", "steps": 1}, "price": {"forward": 0}}
        terms = validated(placeholders | {"store": ratings.as_store_keys(hours) | section}).store
        assert terms
        if terms.max_cycles is not None:
            raise ValueError(
                "store.max_cycles applies to a contract with an end date, not to a backtest. "
                "Remove it, and give --cycles-per-day instead."
            )
        if terms.end != "free":
            notes.append("store.end is not used, since no decision knows when the prices end.")
        start = terms.start if "start" in section else terms.minimum
        return cls(
            terms.model_copy(update={"end": "free", "start": start, "avoid_holes": True}), hours
        )

    @property
    def capacity(self) -> float:
        """The most MWh that the cells hold."""
        return self.terms.capacity

    @cached_property
    def _one_interval(self) -> Store:
        return Store.usual(self.terms, 1)

    @cached_property
    def fastest(self) -> tuple[float, float]:
        """The most MWh that can be bought and sold in an interval, each at its best inventory."""
        buying, selling = self._one_interval.buying, self._one_interval.selling
        most_in, most_out = (float(side.most(0, side.levels).max()) for side in (buying, selling))
        return most_in, most_out

    @property
    def duration(self) -> float:
        """The number of intervals that it takes to fill or to empty, whichever is slower."""
        rates = [rate for rate in self.fastest if rate > 0]
        return self.capacity / min(rates) if rates else 1.0

    def ratings(self) -> dict[str, float]:
        """Return the ratings that apply, by the names of `backtest`'s arguments."""
        terms = self.terms
        most_in, most_out = self.fastest
        if not terms.ratchets and terms.inject and terms.withdraw:
            # Report the stated rates, even if they could fill the battery within one interval.
            most_in, most_out = terms.inject, terms.withdraw
        found = {
            "power": most_out / self.hours,
            "capacity": terms.capacity,
            "round_trip": terms.inject_efficiency * terms.withdraw_efficiency,
            "charge_power": most_in / self.hours,
            "wear_cost": terms.wear_cost,
        }
        # Twelve digits hide the rounding error of converting the ratings and converting back.
        return {name: float(f"{value:.12g}") for name, value in found.items()}

    def simplified(self, steps: int) -> Store:
        """Return a plain store for `steps` intervals, to plan on past prices.

        Its capacity is the battery's less the minimum charge. It has the fastest rates at every
        inventory, no outages and no self-discharge.
        """
        most_in, most_out = self.fastest
        plain = {"ratchets": [], "periods": [], "self_discharge": 0.0, "start": 0.0, "minimum": 0.0}
        sizes = {"inject": most_in, "withdraw": most_out}
        sizes["capacity"] = (self.capacity - self.terms.minimum) or self.capacity
        return Store.usual(self.terms.model_copy(update=plain | sizes), steps)

    def as_store(self, times: pd.DatetimeIndex, is_open: Mask | None = None) -> Store:
        """Return the store for the intervals between `times`, with no trade where not `is_open`.

        Its inventory limits are narrowed to the inventories from which later limits can be met.
        """
        wall_clock, terms = times.tz_localize(None), self.terms
        # The section may list outages and gates outside these times, which a case would refuse.
        periods = [
            row
            for row in terms.periods
            if row.last >= wall_clock[0] and row.first <= wall_clock[-2]
        ]
        gates = [row for row in terms.gates if wall_clock[0] <= row.date <= wall_clock[-1]]
        terms = terms.model_copy(update={"periods": periods, "gates": gates})
        store = on_dates(terms, Dates(wall_clock))
        if is_open is not None:
            store.buying.caps[~is_open] = store.selling.caps[~is_open] = 0.0
        if not (store.lowest.any() or (store.highest < terms.capacity).any()):
            return store
        return replace(narrowed(store, wall_clock), capacity=terms.capacity)


def _store_section(given: StoreGiven, hours: float, notes: list[str]) -> dict[str, Any]:
    """Return the `store` section, from a file or a mapping that holds it or a whole case."""
    if isinstance(given, Mapping):
        found = dict(given)
    else:
        found = read_as_text(Path(given), "capacity: 2")
        notes.append(f"The store's rates are MWh in an interval of {60 * hours:g} minutes.")
    if "store" not in found:
        return found
    if not isinstance(found["store"], Mapping):
        raise ValueError(
            f"The section store must have keys, such as capacity: 2, but it is {found['store']!r}. "
            "See docs/case-files.md."
        )
    if isinstance(calendar := found.get("calendar"), Mapping):
        step = str(calendar.get("step", "1D")).strip()
        length = pd.to_timedelta(step.replace("H", "h").replace("d", "D"), errors="coerce")
        if length != pd.Timedelta(hours=hours).round("s"):
            raise ValueError(
                f"The store's rates are for steps of {step}, and the prices come every "
                f"{60 * hours:g} minutes. Restate the rates for that step, and remove the "
                "calendar section."
            )
    return dict(found["store"])
