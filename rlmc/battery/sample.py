"""Synthetic prices, for trying the backtest without a price file."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from rlmc.support.arrays import Array
from rlmc.support.checks import count
from rlmc.support.streams import Purpose, stream

# The name of the series, by which a report knows to say that its prices are not real.
SYNTHETIC = "synthetic"


def synthetic_prices(days: int = 365, seed: int = 0) -> pd.Series:
    """Return hourly prices of no real market, from 1 January 2025.

    They have a morning and an evening peak, which are lower at weekends, a midday dip that depends
    on the sun, and rare evening spikes. The same seed gives the same prices.
    """
    days, rng = count("days", days), stream(seed, Purpose.PROBE)
    times = pd.date_range("2025-01-01", periods=24 * days, freq="h", name="time")
    hour, size = np.asarray(times.hour), len(times)

    def autoregression(slope: float, std: float) -> Array:
        """Draw an AR(1) series with this stationary standard deviation."""
        return lfilter([std * (1 - slope**2) ** 0.5], [1, -slope], rng.standard_normal(size))

    def bump(at: float, width: float) -> Array:
        """Return a bell curve in the hour of the day."""
        return np.exp(-0.5 * ((hour - at) / width) ** 2)

    season = 1 - 0.7 * np.cos(2 * np.pi * np.asarray(times.day_of_year) / 365)
    sun = season * rng.uniform(0.2, 1, days).repeat(24)
    demand = (25 * bump(8, 1.5) + 40 * bump(19, 2)) * np.where(times.day_of_week < 5, 1, 0.5)
    has_spike = rng.random(size) < 0.1 * bump(19, 1.5)
    spikes = np.where(has_spike, rng.exponential(80, size), 0.0)
    slow_noise, fast_noise = autoregression(0.985, 18), autoregression(0.7, 8)
    prices = 70 + demand - 60 * sun * bump(13, 2.5) + slow_noise + fast_noise + spikes
    return pd.Series(prices.round(2), times, name=SYNTHETIC)
