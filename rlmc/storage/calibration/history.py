"""`calibrate`: turn a user's spot prices into a daily history, check it and fit the factors."""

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

# The fewest dates with a price that are accepted. Fewer would say little about the factors.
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
        prices: a file, or a Series indexed by time. The prices within each day are averaged.
        model: "lognormal" or "additive", as in a case.
        first, last: the first and the last date to use, both included. By default all are used.
    """
    one_of("model", model, ("lognormal", "additive"))
    source = read_prices(prices) if isinstance(prices, str | PathLike) else prices
    notes: list[str] = []
    if isinstance(source, PriceFile):
        notes += source.notes
        source = source.prices
    history = _between(_daily_means(source, notes), first, last)
    _check_history(history, model)
    years = np.asarray((history.index - history.index[0]) / YEAR)
    y = np.log(history) if model == "lognormal" else history
    return Calibration.of(model, history, y.to_numpy(), fit(years, y.to_numpy()), notes)


def _between(history: pd.Series, first: str | date | None, last: str | date | None) -> pd.Series:
    """Keep the dates from `first` to `last`. Either may be a month, which is then kept whole."""
    start = None if first is None else pd.Timestamp(read_date(first).first).tz_localize(None)
    end = None if last is None else pd.Timestamp(read_date(last).last).tz_localize(None)
    return history[start:end]


def _daily_means(prices: object, notes: list[str]) -> pd.Series:
    """Return the mean price of each local date. If any prices were averaged, add a note."""
    if not (isinstance(prices, pd.Series) and isinstance(prices.index, pd.DatetimeIndex)):
        raise TypeError(f"prices must be a file, or a Series indexed by time, got {prices!r:.80}.")
    known = prices.dropna().astype(float)
    by_day = known.groupby(pd.DatetimeIndex(known.index).tz_localize(None).normalize()).mean()
    if len(by_day) < len(known):
        notes.append("Took each day's mean price, so the factors suit steps of a day or more.")
    return by_day


def _check_history(history: pd.Series, model: str) -> None:
    if len(history) < FEWEST_PRICES:
        raise ValueError(
            f"There are prices for {len(history)} dates, and calibration needs at least "
            f"{FEWEST_PRICES}. Use a longer history; two years or more are advisable."
        )
    not_finite = history[~np.isfinite(history)]
    if len(not_finite):
        raise ValueError(
            f"Prices must be finite, but the price on {written(not_finite.index[0])} is "
            f"{not_finite.iloc[0]}. Correct it, or remove it."
        )
    if history.nunique() == 1:
        raise ValueError("The prices never change, so they show no volatility. Check the column.")
    if model == "lognormal" and history.min() <= 0:
        raise ValueError(
            f"The price on {written(history.idxmin())} is {history.min():g}, and lognormal factors "
            "need positive prices. Give --model additive (model='additive'), or choose other "
            "dates."
        )
