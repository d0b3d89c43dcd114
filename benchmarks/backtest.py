"""The battery backtest with both benchmarks, on synthetic prices, each in a new process."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.measure import Result

# Real-time prices are the synthetic ones, with spreads that persist and now and then spike.
SCRIPT = """
import resource, sys, time
import numpy as np
from scipy.signal import lfilter
from rlmc.market import backtest, synthetic_prices

def seconds(days):
    day_ahead = synthetic_prices(28 + days)
    held, rng = day_ahead.resample("{step}").ffill(), np.random.default_rng(0)
    prices = held + lfilter([3], [1, -0.9], rng.standard_t(3, len(held)))
    known = day_ahead if {informed} else None
    started = time.perf_counter()
    backtest(prices, day_ahead=known, power=1, capacity=2, round_trip=0.9, test_from="2025-01-29")
    return time.perf_counter() - started

seconds(2)
unit = 1 if sys.platform == "darwin" else 1024
print(seconds({days}), unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def measured(step: str, informed: bool, days: int = 365) -> list[float]:
    """The warm seconds, and the peak MB."""
    script = SCRIPT.format(step=step, informed=informed, days=days)
    # The shell forks first, so the peak is not inherited from this process.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, script]
    return list(map(float, subprocess.check_output(command).split()))


def run() -> Iterator[Result]:
    for step, name, most in (("1h", "hourly", 10), ("5min", "5-minute", 90)):
        for informed in (False, True):
            seconds, peak = measured(step, informed)
            with_what = ", with day-ahead prices" if informed else ""
            yield Result(f"a year of {name} prices{with_what}", seconds, "s", most=most)
            yield Result("  peak memory", peak, "MB", most=1000)
    one, three = (measured("1h", informed=False, days=365 * years)[0] for years in (1, 3))
    yield Result("three years of hourly prices, over one", three / one, "×", most=4.5)
