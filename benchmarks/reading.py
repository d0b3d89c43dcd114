"""Reading a price file, from one year to ten of 5-minute prices."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Result, warm_seconds
from rlmc.market import read_prices


def write(path: Path, years: int) -> int:
    """A file that needs every inference: local clock, day first, decimal commas, newest first."""
    times = pd.date_range("2015", str(2015 + years), freq="5min", tz="Europe/Berlin")[:-1]
    prices = np.random.default_rng(0).normal(80, 40, len(times))
    frame = pd.DataFrame({"Zone": "DE", "Preis [€/MWh]": prices}, times.tz_localize(None))
    frame[::-1].rename_axis("Datum").to_csv(
        path, sep=";", decimal=",", float_format="%.2f", date_format="%d.%m.%Y %H:%M"
    )
    return len(times)


def run() -> Iterator[Result]:
    per_row = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for years in (1, 3, 10):
            rows = write(path, years)
            seconds = warm_seconds(partial(read_prices, path), repeats=2)
            per_row[years] = seconds / rows
            yield Result(f"read {years} year(s) of 5-minute prices, {rows:,} rows", seconds, "s")
    yield Result(
        "time per row at ten years, over that at one", per_row[10] / per_row[1], "×", most=2
    )
