"""From a user's spot prices to the daily history that is fitted."""

from datetime import date
from os import PathLike

import numpy as np
import pandas as pd

from rlmc.readers.dates import read_date, written
from rlmc.readers.price_file import PriceFile
from rlmc.readers.prices import read_prices
from rlmc.storage.calibration.likelihood import fit
from rlmc.storage.calibration.result import Calibration
from rlmc.support.checks import one_of
from rlmc.support.threads import serial_blas

# With fewer, the errors are larger than the estimates.
FEWEST_PRICES = 60
YEAR = pd.Timedelta(days=365)


@serial_blas
def calibrate(
    prices: pd.Series | PriceFile | str | PathLike[str],
    *,
    model: str = "lognormal",
    first: str | date | None = None,
    last: str | date | None = None,
) -> Calibration:
    """Estimate a case's short-term and long-term factors from spot prices.

    Args:
        prices: a file, or a Series indexed by time. Prices within a day are averaged.
        model: "lognormal" or "additive", as in a case.
        first, last: the dates to use, both included; by default all.
    """
    one_of("model", model, ("lognormal", "additive"))
    source = read_prices(prices) if isinstance(prices, str | PathLike) else prices
    notes = list(source.notes) if isinstance(source, PriceFile) else []
    history = _by_day(source.prices if isinstance(source, PriceFile) else source, notes)
    history = history[_end(first, "first") : _end(last, "last")]
    _check(history, model)
    years = np.asarray((history.index - history.index[0]) / YEAR)
    y = np.log(history) if model == "lognormal" else history
    return Calibration.of(model, history, y.to_numpy(), fit(years, y.to_numpy()), notes)


def _end(given: str | date | None, which: str) -> pd.Timestamp | None:
    if given is None:
        return None
    return pd.Timestamp(getattr(read_date(given), which)).tz_localize(None)


def _by_day(prices: object, notes: list[str]) -> pd.Series:
    if not (isinstance(prices, pd.Series) and isinstance(prices.index, pd.DatetimeIndex)):
        raise TypeError(f"prices must be a file, or a Series indexed by time, got {prices!r:.80}.")
    known = prices.dropna().astype(float)
    by_day = known.groupby(pd.DatetimeIndex(known.index).tz_localize(None).normalize()).mean()
    if len(by_day) < len(known):
        notes.append("Took each day's mean price, so the factors suit steps of a day or more.")
    return by_day


def _check(history: pd.Series, model: str) -> None:
    if len(history) < FEWEST_PRICES:
        raise ValueError(
            f"There are prices for {len(history)} dates, and calibrating takes {FEWEST_PRICES}. "
            "Use a longer history; two years or more are advisable."
        )
    for day, price in history[~np.isfinite(history)].head(1).items():
        raise ValueError(f"The price on {written(day)} is {price}. Correct it, or remove it.")
    if history.nunique() == 1:
        raise ValueError("The prices never change, so they show no volatility. Check the column.")
    if model == "lognormal" and history.min() <= 0:
        raise ValueError(
            f"The price on {written(history.idxmin())} is {history.min():g}, and lognormal factors "
            "need positive prices. Give --model additive (model='additive'), or other dates."
        )
