"""A backtest as a whole."""

from datetime import date

import pandas as pd

from rlmc.battery.alignment import as_series
from rlmc.battery.asset import Ratings, StoreGiven
from rlmc.battery.economics import Investment
from rlmc.battery.operation import Operation
from rlmc.battery.result import Backtest
from rlmc.battery.sample import SYNTHETIC
from rlmc.battery.setup import REAL_TIME, Options, Setup, prepared
from rlmc.battery.trading import lean, trade
from rlmc.battery.yardsticks import fixed_schedule, perfect_foresight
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
    """Run a battery through prices, knowing at each decision only what its market would show.

    Args:
        prices: per MWh, by interval start on the market's clock, or what `read_prices`
            returns. Gaps and NaN are not traded.
        power: the most MW that it sells, at the grid.
        capacity: the MWh that it holds. It starts empty.
        round_trip: the share of a purchase that can be sold again; its square root each way.
        charge_power: the most MW that it buys; `power` by default.
        wear_cost: per MWh that enters or leaves the cells.
        test_from: when trading starts. By default after 28 days, or a quarter of a short series.
        market: "real-time" sees each price and then trades. "day-ahead" fixes each day's
            schedule from the days before it.
        day_ahead: for the real-time market, the day-ahead prices, with any step.
        published: when on the day before those come out.
        store: a case's `store` section, or a file with one. Its keys replace the five above.
        cycles_per_day: capacities that may leave the cells. They accrue as each day begins.
        generation, demand: a site's, in MW. The profit is then what the battery adds to it.
        import_limit, export_limit: of its connection, in MW.
        import_fee: per MWh imported, on top of the price.
        shortfall_cost: per MWh of demand that cannot be served.
        capital_cost, life_cycles, life_years, discount_rate: for the lifetime value and payback.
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
    with recorded() as texts:
        setup = prepared(prices, ratings, store, options, test_from)
        yardsticks = in_background(lambda: _yardsticks(setup))
        traded = trade(setup)
        best, schedule = yardsticks()
        operation, leaning = lean(setup, traded.operation, schedule)
    columns = {
        "price": setup.series.prices[setup.first :],
        "bought": operation.bought,
        "inventory": operation.inventory,
        "forecast": traded.forecast,
        "shock": traded.shock,
        "leaning": leaning,
        "perfect_foresight": best.bought,
        "fixed_schedule": schedule.bought,
    }
    log = pd.DataFrame(columns, setup.series.times[setup.first :])
    if file and not file.timezone:  # any zone on the index is a stand-in, whose offsets are unknown
        log = log.tz_localize(None)
    is_synthetic = as_series(prices).name == SYNTHETIC and not file
    return Backtest(log, setup, traded, investment, file, is_synthetic, tuple(texts))


def _yardsticks(setup: Setup) -> tuple[Operation, Operation]:
    return perfect_foresight(setup), fixed_schedule(setup)
