"""A case and its sections, with the rules that each must keep.

The sections that describe the asset are in `terms`. docs/case-files.md explains every key.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from rlmc.readers.dates import written
from rlmc.storage.cases.fields import (
    Amount,
    AmountsByDate,
    Moment,
    Number,
    PricesByDate,
    Section,
    Share,
    SharesByDate,
    TimeOfDay,
    Whole,
    lower_case,
)
from rlmc.storage.cases.terms import Member, StoreTerms, Swing
from rlmc.support.checks import hint
from rlmc.support.tolerances import ROUNDING

# The largest number of steps. It is enough for over five years of quarter-hours.
MOST_STEPS = 200_000
# How far below zero rounding may put an eigenvalue of a singular correlation matrix.
LEAST_EIGENVALUE = -1e-10


class Calendar(Section):
    """The section `calendar`: when the steps begin, and the valuation date."""

    first: Moment
    steps: Annotated[Whole, Field(ge=1, le=MOST_STEPS)]
    step: str = "1D"
    valuation: Moment | None = None
    day_starts: TimeOfDay | None = None

    @model_validator(mode="after")
    def _valued_in_time(self) -> Self:
        if self.valuation and self.valuation > self.first:
            raise ValueError(
                f"valuation, {written(self.valuation)}, comes after first. For a contract that has "
                "begun, move first to that date, and give the steps left and today's inventory."
            )
        return self

    @field_validator("step")
    @classmethod
    def _known_length(cls, step: str) -> str:
        found = re.fullmatch(r"([1-9]\d{0,3})?\s*(min|h|H|d|D|w|W|M)", step.strip())
        if not found:
            raise ValueError(f"{step!r} is not a length. Write 15min, 1h, 1D, 1W or 1M (a month).")
        return (found[1] or "1") + {"H": "h", "d": "D", "w": "W"}.get(found[2], found[2])


class Loading(Section):
    """A factor's weight in the spot price, by season.

    It is mean + amplitude × cos(2π × years since peak), or else a value for each calendar month.
    """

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
    """Read a list as a monthly loading, and a number as a constant one."""
    if isinstance(value, Mapping):
        return value
    return {"monthly": value} if np.ndim(value) else {"mean": value}


class Factor(Section):
    """An Ornstein-Uhlenbeck factor of the price. Its mean reversion and volatility are yearly."""

    reversion: Amount
    volatility: AmountsByDate
    loading: Annotated[Loading, BeforeValidator(_as_loading)] = Loading(mean=1.0)


class Price(Section):
    """The section `price`: a forward curve with factors, or the user's own paths."""

    forward: PricesByDate | None = None
    spread: PricesByDate | None = None
    model: Annotated[Literal["lognormal", "additive"], BeforeValidator(lower_case)] = "lognormal"
    factors: Annotated[list[Factor], Field(max_length=12)] = []
    correlation: list[list[Number]] | None = None
    paths: Any = None
    path_dates: list[Moment] = []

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
    def _is_a_correlation_matrix(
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
            (abs(matrix - matrix.T) > ROUNDING, "Make the matrix symmetric"),
        ]:
            if wrong.any():
                a, b = np.argwhere(wrong)[0]
                raise ValueError(f"row {a + 1}, column {b + 1} is {matrix[a, b]:g}. {rule}.")
        if (least := np.linalg.eigvalsh(matrix)[0]) < LEAST_EIGENVALUE:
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
        if self.forward == {None: None}:
            raise ValueError("forward is not a number. Correct it.")
        if any((spread or 0) < 0 for spread in (self.spread or {}).values()):
            raise ValueError("spread is the ask less the bid, so it cannot be negative.")
        return self


class Discount(Section):
    """The section `discount`: continuously compounded zero rates, and when trades settle."""

    rate: SharesByDate = {None: 0.0}
    settlement_lag: Annotated[Number, Field(ge=0, le=3660)] = 0.0
    settlement_day: Annotated[Whole, Field(ge=1, le=28)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.settlement_lag and self.settlement_day:
            raise ValueError("give settlement_lag or settlement_day, not both.")
        most = max(self.rate.values(), key=abs)
        if abs(most) > 1:
            raise ValueError(f"a rate of {most:g} is {most:.0%} a year. Write 5% as 0.05.")
        return self


class Limit(Section):
    """The section `limit`: the largest net purchase and sale of all the stores in a step."""

    buy: Amount | None = None
    sell: Amount | None = None


class Inflows(Section):
    """The section `inflows`: a lognormal factor of mean 1 that multiplies every store's inflow."""

    reversion: Amount
    volatility: AmountsByDate
    correlation: Annotated[Share, Field(ge=-1, le=1)] = 0.0


class Case(Section):
    """A whole case. It has exactly one of the sections `store`, `swing` and `stores`."""

    calendar: Calendar
    store: StoreTerms | None = None
    swing: Swing | None = None
    stores: Annotated[list[Member], Field(min_length=1)] | None = None
    limit: Limit | None = None
    inflows: Inflows | None = None
    price: Price
    discount: Discount = Discount()

    @model_validator(mode="after")
    def _one_asset(self) -> Self:
        if sum(asset is not None for asset in (self.store, self.swing, self.stores)) != 1:
            raise ValueError(
                "A case needs one of the sections store and swing, or stores; only one."
            )
        for name in ("limit", "inflows"):
            if getattr(self, name) and not self.stores:
                raise ValueError(f"{name} applies to several stores. List yours under stores.")
        if self.inflows and not any(member.inflow for member in self.stores or ()):
            raise ValueError(
                "The section inflows makes the stores' inflows random, but no store has an inflow. "
                "Add one, or remove the section."
            )
        return self

    @field_validator("stores", mode="before")
    @classmethod
    def _reservoirs_have_no_pump_by_default(cls, stores: Any) -> Any:
        if not isinstance(stores, list | tuple) or not all(isinstance(s, Mapping) for s in stores):
            return stores  # the field's own validation will say what is wrong
        fed = [store.get("into") for store in stores]

        def with_default(store: Mapping[str, Any]) -> Mapping[str, Any]:
            has_water_keys = store.keys() & {"inflow", "into", "spill_cost"}
            is_reservoir = has_water_keys or store.get("name", "") in fed
            if is_reservoir and not store.get("ratchets"):
                return {"inject": 0, **store}
            return store

        return [with_default(store) for store in stores]

    @field_validator("stores")
    @classmethod
    def _flows_downhill(cls, stores: list[Member] | None) -> list[Member] | None:
        """Check that names are distinct, and that each `into` names a store and forms no loop."""
        names = [member.name for member in stores or ()]
        below = {member.name: member.into for member in stores or ()}
        for name, into in below.items():
            if re.fullmatch(r"spot|path|step|reward|x\d*", name):
                raise ValueError(f"{name!r} is the name of a column of results. Choose another.")
            if names.count(name) > 1:
                raise ValueError(f"two are named {name!r}. Give each its own name.")
            if into is not None and into not in below:
                near = hint(into, names) or f" The names are {', '.join(names)}."
                raise ValueError(f"{name} flows into {into!r}, which is no store.{near}")
        for name in names:
            way = [name]
            while (into := below[way[-1]]) is not None:
                if into in way:
                    loop = " into ".join([*way[way.index(into) :], into])
                    raise ValueError(
                        f"the water flows in a loop, {loop}, so it could be sold again and again "
                        "within each step, from step 0 on. Remove one `into`. To pump it back up, "
                        "give the upper reservoir an `inject`."
                    )
                way.append(into)
        return stores
