"""A backtest's inputs, checked and put on one grid of intervals."""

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
    has_a_known_zone,
)
from rlmc.battery.asset import Battery, Ratings, StoreGiven
from rlmc.battery.intervals import Intervals
from rlmc.battery.site import BatterySite
from rlmc.readers.dates import written
from rlmc.readers.price_file import PriceFile
from rlmc.storage.model.asset import Store
from rlmc.support.arrays import Array, Indices, Mask
from rlmc.support.checks import number, one_of
from rlmc.support.tolerances import ROUNDING

SeriesGiven: TypeAlias = pd.Series | PriceFile
MARKETS = REAL_TIME, DAY_AHEAD = "real-time", "day-ahead"
# The grid continues for this many periods after the last price, to cover the last horizons.
PERIODS_BEYOND = 10
# If no shortfall cost is given, unserved demand is penalised at this multiple of a usual price: the
# mean absolute price before trading starts, plus the import fee.
SHORTFALL_IN_PRICES = 20


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `backtest` for the market, the cycles and the site. See `backtest`."""

    market: str = REAL_TIME
    day_ahead: SeriesGiven | None = None
    published: str = "13:00"
    cycles_per_day: float | None = None
    generation: SeriesGiven | None = None
    demand: SeriesGiven | None = None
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
        """Whether any option puts the battery on a site."""
        given = self.generation, self.demand, self.import_limit, self.export_limit
        return any(each is not None for each in given) or self.import_fee > 0


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that stays fixed during a backtest. Intervals are numbered from the first price.

    Attributes:
        series: the prices at which the battery trades.
        first: the first interval in which the battery trades.
        times: the start of each interval. These continue beyond the last price.
        store: the battery over those times. It has the outages, but not the gaps in the prices.
        is_open: whether each interval has a price and, on a site, generation and demand.
        day_ahead: the day-ahead price in each interval, with gaps filled from earlier days.
        notes: remarks for the user about adjustments that were made. The run may add to them.
    """

    series: Intervals
    battery: Battery
    options: Options
    first: int
    times: pd.DatetimeIndex
    store: Store
    is_open: Mask
    day_ahead: Array | None = None
    site: BatterySite | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def test(self) -> range:
        """The intervals in which the battery trades."""
        return range(self.first, len(self.series.times))

    @property
    def daily_allowance(self) -> float:
        """The MWh that may leave the cells each day, or infinity if there is no limit."""
        return (self.options.cycles_per_day or np.inf) * self.battery.capacity

    @cached_property
    def wall_clock(self) -> pd.DatetimeIndex:
        """The `times` on the local clock, with no time zone."""
        return self.times.tz_localize(None)

    @cached_property
    def day(self) -> Indices:
        """Each interval's day on the local clock, counted from 0."""
        return np.asarray((self.wall_clock.normalize() - self.wall_clock[0].normalize()).days)

    @cached_property
    def publications(self) -> Indices:
        """Entry d is the first interval in which the day-ahead prices of day d + 1 are known."""
        moment = pd.Timedelta(f"{self.options.published.strip()}:00")
        moments = (
            self.wall_clock[0].normalize() + moment + pd.to_timedelta(range(self.day[-1]), "D")
        )
        return np.maximum.accumulate(self.wall_clock.to_numpy()).searchsorted(moments.to_numpy())

    @property
    def lag(self) -> int:
        """The number of the latest periods that a decision must not learn from.

        It is 1 for a site in the day-ahead market, whose bids are made before the previous day's
        generation and demand are all known. Otherwise it is 0.
        """
        return int(self.site is not None and self.options.market == DAY_AHEAD)

    @property
    def needs_a_programme(self) -> bool:
        """Whether plans need a linear programme, as they do with a site or a limit on cycles."""
        return self.site is not None or self.options.cycles_per_day is not None


def prepared(
    prices: SeriesGiven,
    ratings: Ratings,
    store: StoreGiven | None,
    options: Options,
    test_from: str | date | None,
) -> Setup:
    """Return the `Setup` of these inputs, or raise an error if any is wrong.

    It is quick, so mistakes show before the run.
    """
    notes: list[str] = []
    series = Intervals(as_series(prices))
    battery = Battery.of(ratings, store, series.hours, notes)
    first = series.first_test_interval(test_from)
    size = len(series.times) + PERIODS_BEYOND * series.slots
    times = pd.date_range(series.times[0], periods=size + 1, freq=series.step, name="time")
    setup = Setup(
        series=series,
        battery=battery,
        options=options,
        first=first,
        times=times,
        store=battery.as_store(times[first:]).after_idling(first),
        is_open=~np.isnan(series.prices),
        notes=notes,
    )
    if series.days > 1 and (options.day_ahead is not None or options.market == DAY_AHEAD):
        raise ValueError(
            f"The prices come every {series.hours:g} hours, and a day-ahead market needs several "
            "a day. Use prices with a step of six hours or less."
        )

    def on_grid(given: SeriesGiven | None, name: str) -> Array:
        if given is None:
            return np.zeros(size)
        zone_is_known = has_a_known_zone(prices) and times.tz is not None
        return aligned(given, times[:-1], zone_is_known, setup.test, name, notes)

    if options.day_ahead is not None:
        setup = _with_day_ahead(setup, on_grid(options.day_ahead, "The day-ahead series"))
    if options.has_a_site:
        generation = on_grid(options.generation, "The generation")
        demand = on_grid(options.demand, "The demand")
        setup = _with_site(setup, generation, demand)
    return setup


def _with_day_ahead(setup: Setup, prices: Array) -> Setup:
    """Add the day-ahead prices, which must overlap the other prices before trading starts."""
    series, first = setup.series, setup.first
    both = ~np.isnan(prices[:first]) & setup.is_open[:first]
    if both.sum() < 2 * series.slots - 1:
        raise ValueError(
            "The model needs two days of both prices before the test, and does best with a year. "
            "Give earlier day-ahead prices, or a later --test-from."
        )
    if np.isnan(prices[first : setup.test.stop]).any():
        setup.notes.append("A missing day-ahead price is replaced by that of the day before.")
    return replace(setup, day_ahead=filled_from_the_day_before(prices, series.slots))


def _with_site(setup: Setup, generation: Array, demand: Array) -> Setup:
    """Add the site, given in MW. Negative generation counts as demand, and vice versa."""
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
    site = BatterySite(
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
            f"first at {written(series.times[short.argmax()])}, so without the battery some "
            "demand is unserved. Raise --import-limit, or give the cost of each unserved MWh with "
            "--shortfall-cost."
        )
    return replace(setup, site=site, is_open=is_open)
