"""A swing option against QuantLib's finite differences, at equal accuracy.

The holder may buy one unit at the strike on any 20 of 90 days, and the price is a geometric
Brownian motion with a carry. Each side takes the first of its settings that comes within 0.1% of
a much finer QuantLib grid. For rlmc that is the value of its policy, with its bound beside it.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import QuantLib as ql

import rlmc
from benchmarks.measure import Result, warm_seconds

DAYS, RIGHTS, SPOT, STRIKE, VOLATILITY, YIELD = 90, 20, 30.0, 30.0, 0.6, 0.3
ACCURACY = 0.001


def quantlib(time_steps: int, prices: int) -> float:
    today, count = ql.Date(1, 4, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, YIELD, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, count)
        ),
    )
    exercise = ql.SwingExercise([today + day for day in range(1, DAYS + 1)])
    option = ql.VanillaSwingOption(
        ql.VanillaForwardPayoff(ql.Option.Call, STRIKE), exercise, 0, RIGHTS
    )
    option.setPricingEngine(ql.FdSimpleBSSwingEngine(process, time_steps, prices))
    return option.NPV()


def problem() -> rlmc.Problem:
    """Step n is day n. A right is never used at step 0, where the price is at the strike."""
    variance = VOLATILITY**2 / 365
    log_price = rlmc.Autoregression(
        np.log(SPOT), slope=1, intercept=-YIELD / 365 - variance / 2, covariance=variance
    )
    return rlmc.Problem(
        steps=DAYS + 1,
        process=log_price,
        controls=rlmc.Finite([0, 1]),
        transition=lambda step, rights, used: rights - used,
        reward=lambda step, x, rights, used: used[..., 0] * (np.exp(x[..., 0]) - STRIKE),
        capacity=RIGHTS,
        start_inventory=RIGHTS,
        broadcasts=True,
        additive=True,
    )


def run() -> Iterator[Result]:
    truth, swing = quantlib(8 * DAYS, 1_600), problem()
    yield Result("QuantLib on a fine grid", truth, "")
    ladder = [(DAYS, prices) for prices in (25, 35, 50, 70, 100, 140, 200, 400)]
    grid = next(grid for grid in ladder if abs(quantlib(*grid) / truth - 1) <= ACCURACY)
    theirs = warm_seconds(partial(quantlib, *grid))
    yield Result(f"QuantLib, {grid[0]} steps by {grid[1]} prices", theirs, "s")

    for accuracy in (0.25, 0.5, 1, 2):
        earned = rlmc.evaluate(rlmc.solve(swing, accuracy=accuracy), 100_000)
        if earned.value - 2 * earned.stderr >= (1 - ACCURACY) * truth:
            break
    fit = warm_seconds(partial(rlmc.solve, swing, accuracy=accuracy))
    yield Result(f"rlmc's fit alone, accuracy {accuracy}", fit, "s")
    yield Result("  QuantLib's time over that", theirs / fit, "×")
    result, ours = (
        rlmc.solve_to(swing, ACCURACY),
        warm_seconds(partial(rlmc.solve_to, swing, ACCURACY)),
    )
    yield Result("rlmc.solve_to, with value and bound", ours, "s")
    yield Result("  QuantLib's time over that", theirs / ours, "×")
    for name, found in (("value", result.value), ("bound", result.upper_bound)):
        off = 100 * (found / truth - 1)
        yield Result(f"  its {name}, against the fine grid", off, "%", least=-0.2, most=0.2)
