"""The battery backtest with both yardsticks, on synthetic prices."""

from collections.abc import Iterator
from time import perf_counter

import pandas as pd

from benchmarks.measure import Result
from rlmc.market import backtest, synthetic_prices


def seconds(prices: pd.Series) -> float:
    started = perf_counter()
    backtest(prices, power=1, capacity=2, round_trip=0.9, test_from="2025-01-29")
    return perf_counter() - started


def run() -> Iterator[Result]:
    seconds(synthetic_prices(30))
    year = seconds(synthetic_prices(28 + 365))
    yield Result("a year of hourly prices", year, "s", most=60)
    yield Result(
        "  three years over one", seconds(synthetic_prices(28 + 3 * 365)) / year, "×", most=4.5
    )
    fine = synthetic_prices(28 + 30).resample("5min").interpolate()
    yield Result("a month of 5-minute prices", seconds(fine), "s")
