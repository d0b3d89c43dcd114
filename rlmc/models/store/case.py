"""The sections of a case, with the rules that each must keep."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    field_validator,
    model_validator,
)

from rlmc.support.checks import hint

MOST_STEPS = 200_000


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}.")
    return value


def _moment(value: object) -> datetime:
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    try:
        if not re.match(r"\d{4}-\d\d", text):
            raise ValueError
        return datetime.fromisoformat(text + "-01" * (len(text) == 7)).replace(tzinfo=None)
    except ValueError:
        raise ValueError(
            f"{text!r} is not a date. Write it as 2025-04-01, or 2025-04-01 06:00."
        ) from None


def _last_moment(value: object) -> datetime:
    """A day or month with no time of day lasts to its end."""
    moment, length = _moment(value), len(str(value).strip())
    if length == 7:
        moment = (moment + timedelta(days=31)).replace(day=1) - timedelta(days=1)
    return moment + timedelta(seconds=86_399 * (length <= 10))


def written(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00").removesuffix(" 23:59")


def _by_date(value: Any) -> Any:
    """A number is a curve with no dates, which holds at all times."""
    if not hasattr(value, "items"):
        return {None: value}
    curve = {key and _moment(key): number for key, number in value.items()}
    if len(curve) < len(value) or not curve:
        raise ValueError("needs at least one date, and each date only once.")
    return curve if None in curve else dict(sorted(curve.items()))


def _as_written(curve: dict[Any, float]) -> Any:
    return curve[None] if None in curve else {day.isoformat(): v for day, v in curve.items()}


Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[
    int, BeforeValidator(lambda v: float(v) if re.fullmatch(r"\d+e\d", str(v)) else _not_boolean(v))
]
Amount = Annotated[Number, Field(ge=0)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Moment = Annotated[datetime, BeforeValidator(_moment)]
Curve = Annotated[
    dict[datetime | None, Number], BeforeValidator(_by_date), PlainSerializer(_as_written)
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Calendar(Section):
    first: Moment
    steps: Annotated[Whole, Field(ge=1, le=MOST_STEPS)]
    step: str = "1D"

    @field_validator("step")
    @classmethod
    def _known_length(cls, step: str) -> str:
        found = re.fullmatch(r"([1-9]\d{0,3})?\s*(min|h|H|d|D|w|W|M)", step.strip())
        if not found:
            raise ValueError(f"{step!r} is not a length. Write 15min, 1h, 1D, 1W or 1M (a month).")
        return (found[1] or "1") + {"H": "h", "d": "D", "w": "W"}.get(found[2], found[2])


class Ratchet(Section):
    inventory: Amount
    inject: Amount
    withdraw: Amount


class Period(Section):
    first: Moment
    last: Annotated[datetime, BeforeValidator(_last_moment)]
    inject: Amount | None = None
    withdraw: Amount | None = None
    minimum: Amount | None = None
    maximum: Amount | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"last, {written(self.last)}, comes before first. Swap them.")
        if (self.inject, self.withdraw, self.minimum, self.maximum) == (None,) * 4:
            raise ValueError("changes nothing. Add inject, withdraw, minimum or maximum.")
        return self


class StoreTerms(Section):
    capacity: Annotated[Number, Field(gt=0)]
    start: Amount = 0.0
    end: Any = "free"
    inject: Amount | None = None
    withdraw: Amount | None = None
    ratchets: list[Ratchet] = []
    ratchet_shape: Literal["linear", "steps"] = "linear"
    minimum: Amount = 0.0
    periods: list[Period] = []
    inject_cost: Amount = 0.0
    withdraw_cost: Amount = 0.0
    wear_cost: Amount = 0.0
    inject_efficiency: Efficiency = 1.0
    withdraw_efficiency: Efficiency = 1.0
    self_discharge: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    @property
    def usual_rates(self) -> tuple[float, float]:
        """The most to buy and to sell in a step; infinite where only the ratchets limit it."""
        inject, withdraw = self.inject, self.withdraw
        return np.inf if inject is None else inject, np.inf if withdraw is None else withdraw

    @property
    def end_level(self) -> float | None:
        """The inventory that it must end with, if any."""
        named = {"empty": 0.0, "full": self.capacity, "free": None, "spot": None}
        return named.get(self.end, self.end)

    @field_validator("end")
    @classmethod
    def _known_end(cls, end: Any) -> str | float:
        words = ("empty", "full", "free", "spot")
        try:
            if end in words or 0 <= (end := float(_not_boolean(end))) < np.inf:
                return end
        except (TypeError, ValueError):
            pass
        raise ValueError(f"must be {', '.join(words)} or a level, not {end!r}.{hint(end, words)}")

    @field_validator("ratchets")
    @classmethod
    def _sorted(cls, rows: list[Ratchet]) -> list[Ratchet]:
        for number, (before, row) in enumerate(zip(rows, rows[1:], strict=False), start=2):
            if row.inventory <= before.inventory:
                raise ValueError(
                    f"row {number} has inventory {row.inventory:g}, after {before.inventory:g}. "
                    "Sort the rows by rising inventory, with each level once."
                )
        return rows

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in ("inject", "withdraw"):
            if getattr(self, name) is None and not self.ratchets:
                raise ValueError(f"{name} is missing. Give the most per step, or ratchets.")
        levels = {"start": self.start, "end": self.end, "minimum": self.minimum}
        for number, period in enumerate(self.periods, start=1):
            levels[f"the minimum of period {number}"] = period.minimum
            levels[f"the maximum of period {number}"] = period.maximum
        for name, level in levels.items():
            if isinstance(level, float) and level > self.capacity:
                raise ValueError(
                    f"{name}, {level:g}, exceeds the capacity of {self.capacity:g}. Lower it."
                )
        return self


class Loading(Section):
    """mean + amplitude × cos(2π × years since peak), or a value for each month of the year."""

    mean: Number = 0.0
    amplitude: Number = 0.0
    peak: Moment | None = None
    monthly: Annotated[list[Number], Field(min_length=12, max_length=12)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.monthly and (self.mean or self.amplitude or self.peak):
            raise ValueError("give either monthly, or mean, amplitude and peak.")
        if bool(self.amplitude) != bool(self.peak):
            raise ValueError("a seasonal loading needs both an amplitude and the date of a peak.")
        return self


def _as_loading(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"monthly" if np.ndim(value) else "mean": value}


class Factor(Section):
    reversion: Amount
    volatility: Amount
    loading: Annotated[Loading, BeforeValidator(_as_loading)] = Loading(mean=1.0)


class Price(Section):
    forward: Curve | None = None
    model: Literal["lognormal", "additive"] = "lognormal"
    factors: Annotated[list[Factor], Field(max_length=12)] = []
    correlation: list[list[Number]] | None = None
    paths: Any = None

    @field_validator("forward", mode="before")
    @classmethod
    def _not_a_file(cls, forward: Any) -> Any:
        if re.search(r"\.[a-zA-Z]{3,4}$", forward if isinstance(forward, str) else ""):
            raise ValueError(f"{forward!r} names a file. Read it with rlmc.market.read_prices().")
        return forward

    @field_validator("correlation", mode="before")
    @classmethod
    def _from_one_number(cls, given: Any) -> Any:
        return [[1, given], [given, 1]] if isinstance(given, str | float | int) else given

    @field_validator("correlation")
    @classmethod
    def _possible(
        cls, rows: list[list[float]] | None, known: ValidationInfo
    ) -> list[list[float]] | None:
        if rows is None or "factors" not in known.data:
            return rows
        p = len(known.data["factors"])
        if not p or [len(row) for row in rows] != [p] * p:
            raise ValueError(f"there are {p} factor(s), so give {p} row(s) of {p} number(s).")
        matrix = np.array(rows)
        for wrong, rule in [
            (np.diag(matrix.diagonal() != 1), "Put 1 on the diagonal"),
            (abs(matrix) > 1, "Keep every entry between -1 and 1"),
            (abs(matrix - matrix.T) > 1e-9, "Make the matrix symmetric"),
        ]:
            for a, b in np.argwhere(wrong):
                raise ValueError(f"row {a + 1}, column {b + 1} is {matrix[a, b]:g}. {rule}.")
        if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
            raise ValueError(
                "these correlations cannot all hold: the matrix is not positive semi-definite. "
                f"Multiplying those off the diagonal by {np.floor(100 / (1 - least)) / 100} would "
                "do."
            )
        return rows

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.paths is None and self.forward is None:
            raise ValueError("forward is missing. Give a curve, a number, or your own paths.")
        if self.paths is not None and (self.forward or self.factors):
            raise ValueError("paths replace forward and factors. Keep one or the other.")
        return self


class Discount(Section):
    rate: Curve = {None: 0.0}
    settlement_lag: Annotated[Number, Field(ge=0, le=3660)] = 0.0
    settlement_day: Annotated[Whole, Field(ge=1, le=28)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.settlement_lag and self.settlement_day:
            raise ValueError("give settlement_lag or settlement_day, not both.")
        if (most := max(self.rate.values(), key=abs)) and abs(most) > 1:
            raise ValueError(f"a rate of {most:g} is {most:.0%} a year. Write 5% as 0.05.")
        return self


class Case(Section):
    calendar: Calendar
    store: StoreTerms
    price: Price
    discount: Discount = Discount()
