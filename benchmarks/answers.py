"""The warm time to a certified answer and to an evaluation, on one core."""

from collections.abc import Iterator
from functools import partial

import rlmc
from benchmarks.measure import Result, one_core, warm_seconds
from rlmc.models import arbitrage, hydro, microgrid

PATHS = 16_384


def timings() -> Iterator[Result]:
    cases = [
        ("arbitrage", arbitrage(), 0.001),
        ("reservoirs", hydro(), 0.002),
        ("microgrid", microgrid(settlement="spread"), 0.002),
    ]
    for name, problem, gap in cases:
        result = rlmc.solve_to(problem, gap, seconds=600)
        seconds = warm_seconds(partial(rlmc.solve_to, problem, gap, seconds=600), 2, is_warm=True)
        yield Result(f"{name}: solve_to a gap of {gap:.1%}", seconds, "s")
        assured = result.gap + 2 * result.gap_stderr
        yield Result("  its gap, plus two standard errors", 100 * assured, "%", most=100 * gap)
        evaluate = partial(rlmc.evaluate, rlmc.solve(problem), PATHS)
        seconds = warm_seconds(evaluate, 2, is_warm=True)
        yield Result(f"  evaluate the default policy on {PATHS:,} paths", seconds, "s")


def run() -> Iterator[Result]:
    with one_core():
        yield from timings()
