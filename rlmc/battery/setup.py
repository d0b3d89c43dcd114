"""All that a backtest is given, checked and put on one grid of intervals."""

import re
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from rlmc.battery.alignment import (
    aligned,
    as_series,
    filled_from_the_day_before,
    has_a_sure_zone,
)
from rlmc.battery.asset import Battery, Ratings, StoreGiven
from rlmc.battery.intervals import Intervals
from rlmc.battery.site import Site
from rlmc.readers.dates import written
from rlmc.readers.price_file import PriceFile
from rlmc.storage.model.asset import Store
from rlmc.support.arrays import Array, Indices, Mask
from rlmc.support.checks import number, one_of
from rlmc.support.tolerances import ROUNDING

Given: TypeAlias = pd.Series | PriceFile
MARKETS = REAL_TIME, DAY_AHEAD = "real-time", "day-ahead"
# The grid runs on for this many cycles after the prices, since the last plans look that far.
CYCLES_BEYOND = 10
# With no shortfall cost, plans avoid a shortfall as if it cost this many times the usual price.
SHORTFALL_IN_PRICES = 20


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `backtest` that concern the market and the site. See there."""

    market: str = REAL_TIME
    day_ahead: Given | None = None
    published: str = "13:00"
    cycles_per_day: float | None = None
    generation: Given | None = None
    demand: Given | None = None
    import_limit: float | None = None
    export_limit: float | None = None
    import_fee: float = 0.0
    shortfall_cost: float | None = None

    def __post_init__(self) -> None:
        one_of("market", self.market, MARKETS)
        if self.market == DAY_AHEAD and self.day_ahead is not None:
            raise ValueError(
                "In the day-ahead market the prices themselves are the day-ahead prices. Name them "
                "with --column, and leave out --day-ahead."
            )
        if self.cycles_per_day is not None:
            number("cycles_per_day", self.cycles_per_day, 0, strict=True)
        for name in ("import_limit", "export_limit", "import_fee", "shortfall_cost"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), 0)
        if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", str(self.published).strip()):
            raise ValueError(f"published is a time of day, such as 13:00, not {self.published!r}.")

    @property
    def has_a_site(self) -> bool:
        given = self.generation, self.demand, self.import_limit, self.export_limit
        return any(each is not None for each in given) or self.import_fee > 0


@dataclass(frozen=True, eq=False)
class Setup:
    """Attributes:
    first: the test's first interval.
    times: the intervals' starts, which go on beyond the prices.
    store: the battery over those times, with its outages but not the gaps in the prices.
    is_open: by interval, whether it has a price and all else that a trade needs.
    day_ahead: on those times, with gaps filled from earlier days.
    """

    series: Intervals
    battery: Battery
    options: Options
    first: int
    times: pd.DatetimeIndex
    store: Store
    is_open: Mask
    day_ahead: Array | None = None
    site: Site | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def test(self) -> range:
        return range(self.first, len(self.series.times))

    @property
    def daily_allowance(self) -> float:
        """The MWh that may leave the cells."""
        return (self.options.cycles_per_day or np.inf) * self.battery.capacity

    @cached_property
    def wall(self) -> pd.DatetimeIndex:
        return self.times.tz_localize(None)

    @cached_property
    def day(self) -> Indices:
        """Each interval's, by the local clock, from 0."""
        return np.asarray((self.wall.normalize() - self.wall[0].normalize()).days)

    @cached_property
    def publications(self) -> Indices:
        """For each day from 1 on, the first interval that knows its day-ahead prices."""
        moment = pd.Timedelta(f"{self.options.published.strip()}:00")
        moments = self.wall[0].normalize() + moment + pd.to_timedelta(range(self.day[-1]), "D")
        return np.maximum.accumulate(self.wall.to_numpy()).searchsorted(moments.to_numpy())

    @property
    def lag(self) -> int:
        """1 if a day's bids are made before the site has seen all of the day before, or else 0."""
        return int(self.site is not None and self.options.market == DAY_AHEAD)

    @property
    def needs_a_programme(self) -> bool:
        """Whether its best plans are beyond the planner, which knows one inventory and price."""
        return self.site is not None or self.options.cycles_per_day is not None


def prepared(
    prices: Given,
    ratings: Ratings,
    store: StoreGiven | None,
    options: Options,
    test_from: str | date | None,
) -> Setup:
    """This is quick, so that any mistake shows before the work."""
    series, notes = Intervals(as_series(prices)), list[str]()
    battery, first = Battery.of(ratings, store, series.hours, notes), series.position_of(test_from)
    size = len(series.times) + CYCLES_BEYOND * series.slots
    times = pd.date_range(series.times[0], periods=size + 1, freq=series.step, name="time")
    whole = battery.on(times[first:]).after_idling(first)
    setup = Setup(
        series, battery, options, first, times, whole, ~np.isnan(series.prices), notes=notes
    )
    if series.days > 1 and (options.day_ahead is not None or options.market == DAY_AHEAD):
        raise ValueError(
            f"The prices come every {series.hours:g} hours, and a day-ahead market needs several "
            "a day. Use prices of six hours or less."
        )

    def on_grid(given: Given, name: str) -> Array:
        by_instant = has_a_sure_zone(prices) and times.tz is not None
        return aligned(given, times[:-1], by_instant, setup.test, name, notes)

    if options.day_ahead is not None:
        setup = _with_day_ahead(setup, on_grid(options.day_ahead, "The day-ahead series"))
    if options.has_a_site:
        named = (options.generation, "The generation"), (options.demand, "The demand")
        generation, demand = (
            np.zeros(size) if given is None else on_grid(given, name) for given, name in named
        )
        setup = _with_site(setup, generation, demand)
    return setup


def _with_day_ahead(setup: Setup, prices: Array) -> Setup:
    series, first = setup.series, setup.first
    both = ~np.isnan(prices[:first]) & setup.is_open[:first]
    if both.sum() < 2 * series.slots - 1:
        raise ValueError(
            "The model needs two days of both prices before the test, and does best with a year. "
            "Give earlier day-ahead prices, or a later --test-from."
        )
    if np.isnan(prices[first : setup.test.stop]).any():
        setup.notes.append("Where a day-ahead price is missing, the day before's stands in.")
    return replace(setup, day_ahead=filled_from_the_day_before(prices, series.slots))


def _with_site(setup: Setup, generation: Array, demand: Array) -> Setup:
    """From MW. Negative generation is demand, and the other way round."""
    series, options, size = setup.series, setup.options, len(setup.is_open)
    is_known = ~np.isnan(generation + demand)[:size]
    if not is_known[setup.first :].all():
        setup.notes.append("Nothing is traded or counted where generation or demand is missing.")
    generation, demand = (
        series.hours * np.nan_to_num(filled_from_the_day_before(each[:size], series.slots))
        for each in (generation, demand)
    )
    import_limit, export_limit = (
        np.inf if limit is None else limit * series.hours
        for limit in (options.import_limit, options.export_limit)
    )
    usual_price = np.nanmean(np.abs(series.prices[: setup.first])) + options.import_fee
    cost = options.shortfall_cost
    site = Site(
        generation=generation.clip(0) - demand.clip(max=0),
        demand=demand.clip(0) - generation.clip(max=0),
        import_limit=import_limit,
        export_limit=export_limit,
        import_fee=options.import_fee,
        shortfall_cost=SHORTFALL_IN_PRICES * usual_price if cost is None else cost,
    )
    is_open = setup.is_open & is_known
    short = (site.demand - site.generation > import_limit * (1 + ROUNDING)) & is_open
    short[: setup.first] = False
    if short.any() and cost is None:
        raise ValueError(
            f"Demand less generation exceeds the import limit in {short.sum():,} interval(s), "
            f"first at {written(series.times[short.argmax()])}, so without the battery some is "
            "unserved. Raise --import-limit, or say what that costs a MWh with --shortfall-cost."
        )
    return replace(setup, site=site, is_open=is_open)
