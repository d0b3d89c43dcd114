"""Invented prices, for trying things out."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from rlmc.support.checks import count
from rlmc.support.streams import Purpose, stream

SYNTHETIC = "synthetic"


def synthetic_prices(days: int = 365, seed: int = 0) -> pd.Series:
    """Hourly prices of no real market: two peaks, sunny middays, cheap weekends and rare spikes."""
    days, rng = count("days", days), stream(seed, Purpose.PROBE)
    times = pd.date_range("2025-01-01", periods=24 * days, freq="h", name="time")
    hour, size = np.asarray(times.hour), len(times)

    def wander(slope: float, deviation: float) -> np.ndarray:
        return lfilter([deviation * (1 - slope**2) ** 0.5], [1, -slope], rng.standard_normal(size))

    def bump(at: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - at) / width) ** 2)

    sun = (1 - 0.7 * np.cos(2 * np.pi * np.asarray(times.day_of_year) / 365)) * rng.uniform(
        0.2, 1, days
    ).repeat(24)
    demand = (25 * bump(8, 1.5) + 40 * bump(19, 2)) * np.where(times.day_of_week < 5, 1, 0.5)
    spikes = (rng.random(size) < 0.1 * bump(19, 1.5)) * rng.exponential(80, size)
    prices = 70 + demand - 60 * sun * bump(13, 2.5) + wander(0.985, 18) + wander(0.7, 8) + spikes
    return pd.Series(prices.round(2), times, name=SYNTHETIC)
