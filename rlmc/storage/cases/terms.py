"""The sections of a case that describe the asset, with the rules that each must keep.

docs/case-files.md explains every key.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from rlmc.readers.dates import written
from rlmc.storage.cases.fields import (
    Amount,
    LastMoment,
    Moment,
    Number,
    PricesByDate,
    Section,
    Share,
    VolumesByDate,
    lower_case,
    not_boolean,
    percentage,
)
from rlmc.support.checks import hint
from rlmc.support.warnings import AccuracyWarning

# The keys that may be given as a percentage of the capacity.
OF_CAPACITY = {"start", "end", "minimum", "maximum", "inventory", "inject", "withdraw", "inflow"}
# A store's lists, whose rows may have those keys too.
LISTS = {"ratchets", "periods", "gates"}
# A level below this share of the capacity may be a percentage that was written without its sign.
SUSPICIOUSLY_LOW = 0.02


class Ratchet(Section):
    """A row of `ratchets`: the most that may be bought and sold in a step, at this inventory."""

    inventory: Amount
    inject: Amount
    withdraw: Amount


def _rising(rows: list[Ratchet]) -> list[Ratchet]:
    for number, (before, row) in enumerate(pairwise(rows), start=2):
        if row.inventory <= before.inventory:
            raise ValueError(
                f"row {number} has inventory {row.inventory:g}, after {before.inventory:g}. "
                "Sort the rows by rising inventory, with each level once."
            )
    return rows


Ratchets = Annotated[list[Ratchet], AfterValidator(_rising)]
Shape = Annotated[Literal["linear", "steps"], BeforeValidator(lower_case)]
Efficiency = Annotated[Share, Field(gt=0, le=1)]


class Period(Section):
    """A row of `periods`: terms that replace the store's own from `first` to `last`, inclusive."""

    first: Moment
    last: LastMoment
    inject: Amount | None = None
    withdraw: Amount | None = None
    minimum: Amount | None = None
    maximum: Amount | None = None
    inject_cost: Amount | None = None
    withdraw_cost: Amount | None = None
    wear_cost: Amount | None = None
    ratchets: Ratchets | None = None
    ratchet_shape: Shape | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"last, {written(self.last)}, comes before first. Swap them.")
        if len(self.model_dump(exclude_none=True)) == 2:  # only its two dates
            raise ValueError("changes nothing. Add a rate, a limit, a cost or ratchets.")
        if self.ratchet_shape and not self.ratchets:
            raise ValueError("has a ratchet_shape and no ratchets. Add its own rows.")
        return self


class Gate(Section):
    """A row of `gates`: limits on the inventory as the step of this date begins."""

    date: Moment
    minimum: Amount | None = None
    maximum: Amount | None = None

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.minimum is None and self.maximum is None:
            raise ValueError("limits nothing. Add minimum or maximum.")
        return self


class StoreTerms(Section):
    """The section `store`: one store's size, rates, limits, costs and losses."""

    capacity: Annotated[Number, Field(gt=0)]
    start: Amount = 0.0
    end: Any = "free"
    inject: Amount | None = None
    withdraw: Amount | None = None
    ratchets: Ratchets = []
    ratchet_shape: Shape = "linear"
    avoid_holes: bool = False
    minimum: Amount = 0.0
    periods: list[Period] = []
    gates: list[Gate] = []
    max_cycles: Amount | None = None
    inject_cost: Amount = 0.0
    withdraw_cost: Amount = 0.0
    wear_cost: Amount = 0.0
    inject_efficiency: Efficiency = 1.0
    withdraw_efficiency: Efficiency = 1.0
    self_discharge: Annotated[Share, Field(ge=0, lt=1)] = 0.0

    @property
    def usual_rates(self) -> tuple[float, float]:
        """`inject` and `withdraw`. Each is infinite if it is left out, so that ratchets set it."""
        inject, withdraw = self.inject, self.withdraw
        return np.inf if inject is None else inject, np.inf if withdraw is None else withdraw

    @property
    def most_moved(self) -> float:
        """An upper bound on the inventory that one step can move, to replace an infinite rate."""
        return self.capacity

    @property
    def end_level(self) -> float | None:
        """The inventory that the store must end with, or None if it may end with any."""
        named = {"empty": 0.0, "full": self.capacity, "free": None, "spot": None}
        return named.get(self.end, self.end)

    @model_validator(mode="before")
    @classmethod
    def _percentages_as_amounts(cls, given: Any) -> Any:
        try:
            capacity = float(given["capacity"])
        except (KeyError, TypeError, ValueError):
            return given  # the validation of `capacity` will say what is wrong
        return _with_amounts(given, capacity)

    @field_validator("end")
    @classmethod
    def _known_end(cls, end: Any) -> str | float:
        words, end = ("empty", "full", "free", "spot"), lower_case(end)
        with suppress(TypeError, ValueError):
            if end in words:
                return end
            end = float(not_boolean(end))
            if 0 <= end < np.inf:
                return end
        raise ValueError(f"must be {', '.join(words)} or a level, not {end!r}.{hint(end, words)}")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        has_ratchets = self.ratchets or any(period.ratchets for period in self.periods)
        for name in ("inject", "withdraw"):
            if getattr(self, name) is None and not has_ratchets:
                raise ValueError(f"{name} is missing. Give the most per step, or ratchets.")
        for name, level in self._levels():
            if level > self.capacity:
                raise ValueError(
                    f"{name}, {level:g}, exceeds the capacity of {self.capacity:g}. Lower it."
                )
            if level < 1:
                self._warn_if_a_share(name, level)
        for rows in (self.ratchets, *(period.ratchets for period in self.periods)):
            if rows and rows[-1].inventory <= 100:
                self._warn_if_a_share("the highest ratchet", rows[-1].inventory)
        return self

    def _levels(self) -> Iterator[tuple[str, float]]:
        """Yield the name and the level of the start, and of each limit given as a number."""
        levels = {"start": self.start, "end": self.end, "minimum": self.minimum}
        for kind in ("period", "gate"):
            for number, row in enumerate(getattr(self, f"{kind}s"), start=1):
                levels[f"the minimum of {kind} {number}"] = row.minimum
                levels[f"the maximum of {kind} {number}"] = row.maximum
        return ((name, level) for name, level in levels.items() if isinstance(level, float))

    def _warn_if_a_share(self, name: str, level: float) -> None:
        """Warn of a level so low that it was probably meant as a share of the capacity."""
        if 0 < level < SUSPICIOUSLY_LOW * self.capacity and self.capacity > 1:
            percent = 100 * level if level <= 1 else level
            warnings.warn(
                f"store: {name} is an inventory of {level:g}, in a store of {self.capacity:,.10g}. "
                f"For a share of the capacity, write each level with its sign, as in 30% or "
                f"{percent:g}%.",
                AccuracyWarning,
                stacklevel=2,
            )


class Member(StoreTerms):
    """A row of `stores`: a store with a name.

    It is a reservoir if it has `inflow`, `into` or `spill_cost`, or if another store flows into it.
    """

    name: Annotated[str, Field(min_length=1)]
    inflow: VolumesByDate | None = None
    into: str | None = None
    spill_cost: Amount | None = None

    @property
    def most_moved(self) -> float:
        """An upper bound on the inventory that one step can move, to replace an infinite rate.

        It exceeds the capacity, because inflows can pass through a reservoir within a step.
        """
        rows = [self, *self.ratchets, *self.periods]
        rows += [row for period in self.periods for row in period.ratchets or ()]
        rates = [getattr(row, name) or 0.0 for row in rows for name in ("inject", "withdraw")]
        return self.capacity + max(rates) / self.withdraw_efficiency


def _with_amounts(row: Any, capacity: float) -> Any:
    """Return a store, or a row of its lists, with each percentage of the capacity as an amount."""
    if not isinstance(row, Mapping):
        return row
    found = dict(row)
    for key, value in row.items():
        if key in OF_CAPACITY and (share := percentage(value)) is not None:
            found[key] = float(f"{share * capacity:.14g}")  # so that 30% of 100 is 30
        elif key in LISTS and isinstance(value, list | tuple):
            found[key] = [_with_amounts(item, capacity) for item in value]
    return found


class Swing(Section):
    """The section `swing`: the right to take gas at the strike, within step and total limits."""

    strike: PricesByDate
    step_minimum: Amount = 0.0
    step_maximum: Annotated[Number, Field(gt=0)]
    total_minimum: Amount = 0.0
    total_maximum: Amount | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for scope in ("step", "total"):
            least, most = getattr(self, f"{scope}_minimum"), getattr(self, f"{scope}_maximum")
            if most is not None and least > most:
                raise ValueError(
                    f"{scope}_minimum, {least:g}, exceeds {scope}_maximum, {most:g}. Swap them."
                )
        return self

    def as_store(self, steps: int) -> StoreTerms:
        """Return the equivalent store, which starts full and can only withdraw.

        Its inventory is the volume that may still be taken beyond each step's minimum.
        """
        least, most = steps * self.step_minimum, steps * self.step_maximum
        total = most if self.total_maximum is None else min(self.total_maximum, most)
        if self.total_minimum > most and not np.isclose(self.total_minimum, most):
            raise ValueError(
                f"swing.total_minimum: {self.total_minimum:g} cannot be reached; {steps} steps at "
                f"step_maximum take {most:g}. Lower it, or raise step_maximum."
            )
        if total < least and not np.isclose(total, least):
            raise ValueError(
                f"swing.total_maximum: {total:g} is less than the {least:g} that {steps} steps at "
                "step_minimum take. Raise it, or lower step_minimum."
            )
        free, rate = max(total - least, 0.0), self.step_maximum - self.step_minimum
        return StoreTerms(capacity=free or 1.0, start=free, inject=0, withdraw=rate)

    def most_left(self, steps: int) -> float:
        """Return the most that the equivalent store may hold at the end, given `total_minimum`."""
        beyond_the_steps = max(self.total_minimum - steps * self.step_minimum, 0.0)
        return max(self.as_store(steps).start - beyond_the_steps, 0.0)
