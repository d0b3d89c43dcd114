"""Warm fit time against StOpt's local linear regression, at equal true accuracy.

Both sides' policies run on the same fresh paths, and their gaps are differences from a fine
reference policy, path by path. docs/performance.md says how StOpt's settings were chosen.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import nan

from threadpoolctl import threadpool_limits

import rlmc
from benchmarks import stopt_driver
from benchmarks.measure import Result, warm_seconds
from benchmarks.stopt_driver import Settings
from rlmc import LocalRegressLater as Local
from rlmc.models import arbitrage, hydro, microgrid


@dataclass(frozen=True)
class Race:
    name: str
    problem: rlmc.Problem
    reference: Local
    paths: int
    theirs: list[Settings]  # cheapest first
    ours: list[Local]  # cheapest first
    least: float
    gap: float | None = None  # in %; by default the best that StOpt reaches
    baseline: rlmc.Problem | None = None  # its value is not counted


RACES = [
    Race(
        "arbitrage",
        arbitrage(),
        Local(accuracy=4),
        20_000,
        [Settings(k * 8_000, (cells,)) for k in range(2, 9) for cells in (16, 24)],
        [Local(accuracy=accuracy, adapt=False) for accuracy in (0.25, 0.35, 0.5, 1)],
        least=500,
        gap=0.1,
    ),
    Race(
        "reservoirs",
        hydro(),
        Local(accuracy=4.2, knots=12, points=32),
        500,
        [Settings(4_000, (6,), levels=2)],
        [Local(accuracy=2, knots=knots, points=16) for knots in (6, 10)],
        least=100,
    ),
    Race(
        "microgrid",
        microgrid(settlement="spread"),
        Local(accuracy=3),
        1_000,
        [Settings(50_000, (10, 3), levels=2)],
        [
            Local(accuracy=2, knots=knots, points=points, adapt=False)
            for knots, points in [(4, 64), (8, 128), (16, 256)]
        ],
        least=100,
        baseline=microgrid(settlement="spread", power=0),
    ),
]


def race(one: Race) -> Iterator[Result]:
    reference = rlmc.solve(one.problem, one.reference)
    best = rlmc.evaluate(reference, one.paths)
    size = best.value - (
        rlmc.evaluate(rlmc.solve(one.baseline), one.paths).value if one.baseline else 0
    )

    def gap(policy: rlmc.Policy) -> tuple[float, float]:
        behind = best - rlmc.evaluate(policy, one.paths, martingale=reference)
        return 100 * behind.value / size, 100 * behind.stderr / size

    with threadpool_limits(1):  # a second BLAS thread slows the driver down
        stopt_driver.fit(one.problem, Settings(200, (2,), levels=0.3))
        for settings in one.theirs:
            fitted = stopt_driver.fit(one.problem, settings)
            reached, error = gap(fitted.policy)
            if one.gap and reached <= one.gap:
                break
    yield Result(f"{one.name}: StOpt, {settings}", fitted.policy.seconds, "s")
    yield Result("  of which inside StOpt's own calls", fitted.inside, "s")
    yield Result(f"  gap (± {error:.3f})", reached, "%")

    wanted, seconds = one.gap or reached, nan
    for solver in one.ours:
        policy = rlmc.solve(one.problem, solver)
        reached, error = gap(policy)
        if reached <= wanted:
            repeats = 101 if policy.seconds < 0.01 else 5
            seconds = warm_seconds(partial(rlmc.solve, one.problem, solver), repeats)
            break
    chosen = ", ".join(f"{name}={value}" for name, value in vars(solver).items() if value)
    yield Result(f"  rlmc, {chosen}", seconds, "s")
    yield Result(f"  gap (± {error:.3f})", reached, "%")
    yield Result("  StOpt's time over ours", fitted.policy.seconds / seconds, "×", least=one.least)
    yield Result("  counting only StOpt's own calls", fitted.inside / seconds, "×")


def run() -> Iterator[Result]:
    with warnings.catch_warnings(action="ignore", category=rlmc.AccuracyWarning):
        for one in RACES:
            yield from race(one)
