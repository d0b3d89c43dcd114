"""The entry point, `backtest`: prepare the inputs, trade, and run the benchmarks."""

from datetime import date

import pandas as pd

from rlmc.battery.alignment import as_series
from rlmc.battery.asset import Ratings, StoreGiven
from rlmc.battery.benchmarks import fixed_schedule, perfect_foresight
from rlmc.battery.economics import Investment
from rlmc.battery.operation import Operation
from rlmc.battery.result import Backtest
from rlmc.battery.sample import SYNTHETIC
from rlmc.battery.setup import REAL_TIME, Options, Setup, prepared
from rlmc.battery.trading import lean, trade
from rlmc.readers.price_file import PriceFile
from rlmc.support.threads import in_background, serial_blas
from rlmc.support.warnings import recorded


@serial_blas
def backtest(
    prices: pd.Series | PriceFile,
    *,
    power: float | None = None,
    capacity: float | None = None,
    round_trip: float = 1.0,
    charge_power: float | None = None,
    wear_cost: float = 0.0,
    test_from: str | date | None = None,
    market: str = REAL_TIME,
    day_ahead: pd.Series | PriceFile | None = None,
    published: str = "13:00",
    store: StoreGiven | None = None,
    cycles_per_day: float | None = None,
    generation: pd.Series | PriceFile | None = None,
    demand: pd.Series | PriceFile | None = None,
    import_limit: float | None = None,
    export_limit: float | None = None,
    import_fee: float = 0.0,
    shortfall_cost: float | None = None,
    capital_cost: float | None = None,
    life_cycles: float | None = None,
    life_years: float | None = None,
    discount_rate: float = 0.0,
) -> Backtest:
    """Backtest a battery on a price series. Each decision uses only what was known at its time.

    Args:
        prices: the prices per MWh, indexed by each interval's start on the market's clock, or the
            result of `read_prices`. Nothing is traded in a gap or at a NaN.
        power: the most MW that the battery sells, measured at the grid.
        capacity: the most MWh that the battery holds. It starts empty, unless `store` gives a
            `start` or a `minimum`.
        round_trip: the share of a purchase that can be sold again. Its square root is the
            efficiency of charging, and also that of discharging.
        charge_power: the most MW that the battery buys. It defaults to `power`.
        wear_cost: the cost of each MWh that enters or leaves the cells.
        test_from: when trading starts. Earlier prices only train the model. By default it is after
            28 days (28 weeks if the step is over six hours), or after a quarter of the series if
            that is sooner.
        market: with "real-time", the battery sees each price and then trades. With "day-ahead", it
            fixes each day's schedule in advance, from the prices of earlier days.
        day_ahead: the day-ahead prices, which inform trading in the real-time market. Their step
            may differ from that of `prices`.
        published: the time on the previous day at which day-ahead prices are published.
        store: a case's `store` section, or a file that has one. Its keys override `power`,
            `capacity`, `round_trip`, `charge_power` and `wear_cost`.
        cycles_per_day: a limit on throughput: the energy that may leave the cells each day, as a
            multiple of the capacity. It accrues as each day begins, and can be saved up.
        generation, demand: a site's own generation and demand, in MW. With a site, the profit is
            what the battery adds to the site's cash.
        import_limit, export_limit: the limits of the site's grid connection, in MW.
        import_fee: the cost of each MWh imported, on top of the price.
        shortfall_cost: the cost of each MWh of demand that cannot be served.
        capital_cost: the cost of the whole battery, for its net present value and payback time.
        life_cycles, life_years: the battery lasts until either of these runs out. Give at least
            one of them to get a lifetime value.
        discount_rate: the yearly rate for the lifetime value, such as 0.07.
    """
    ratings = Ratings(
        power=power,
        capacity=capacity,
        round_trip=round_trip,
        charge_power=charge_power,
        wear_cost=wear_cost,
    )
    options = Options(
        market=market,
        day_ahead=day_ahead,
        published=published,
        cycles_per_day=cycles_per_day,
        generation=generation,
        demand=demand,
        import_limit=import_limit,
        export_limit=export_limit,
        import_fee=import_fee,
        shortfall_cost=shortfall_cost,
    )
    investment = Investment(
        capital_cost=capital_cost,
        life_cycles=life_cycles,
        life_years=life_years,
        discount_rate=discount_rate,
    )
    file = prices if isinstance(prices, PriceFile) else None
    with recorded() as warning_texts:
        setup = prepared(prices, ratings, store, options, test_from)
        wait_for_benchmarks = in_background(lambda: _benchmarks(setup))
        run = trade(setup)
        best, schedule = wait_for_benchmarks()
        operation, leaning = lean(setup, run.operation, schedule)
    columns = {
        "price": setup.series.prices[setup.first :],
        "bought": operation.bought,
        "inventory": operation.inventory,
        "forecast": run.forecast,
        "innovation": run.innovation,
        "leaning": leaning,
        "perfect_foresight": best.bought,
        "fixed_schedule": schedule.bought,
    }
    log = pd.DataFrame(columns, setup.series.times[setup.first :])
    if file and not file.timezone:
        # The index has at most a placeholder zone, whose offsets from UTC would mislead.
        log = log.tz_localize(None)
    is_synthetic = as_series(prices).name == SYNTHETIC and not file
    return Backtest(log, setup, run, investment, file, is_synthetic, tuple(warning_texts))


def _benchmarks(setup: Setup) -> tuple[Operation, Operation]:
    return perfect_foresight(setup), fixed_schedule(setup)
