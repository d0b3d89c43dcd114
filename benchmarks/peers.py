"""The time to each of three accuracies, beside StOpt's local linear regression, on one core.

A policy's gap is its shortfall from a much finer fit, path by path. Each side's cheapest setting
for an accuracy is chosen on the tuning seeds, and then timed and measured on other seeds. A seed
fixes both the fit and the paths that value it. Each problem ends with a race, between a
certified answer and StOpt's cheapest bare fit of the same gap.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from time import perf_counter
from typing import NamedTuple

import numpy as np

import rlmc
from benchmarks import stopt_driver
from benchmarks.measure import Result, one_core
from benchmarks.stopt_driver import Settings
from rlmc.bellman.levels import default_grid
from rlmc.models import arbitrage, hydro, microgrid

GAPS = (1.0, 0.3, 0.1)  # in %
TUNING_SEEDS, REPORTED_SEEDS = (1, 2, 3), (11, 12, 13, 14, 15)

# Our one setting. StOpt's inventory levels are those of our grid at any of the same accuracies.
ACCURACIES = (0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
PATHS = tuple(first * 10**power for power in range(4) for first in (10, 15, 20, 30, 50, 70))
CELLS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # along each regressor
FEWEST_PATHS_PER_COEFFICIENT = 4

# StOpt's cells are tuned on the levels of this accuracy.
PILOT_LEVELS = 0.5
# A setting of StOpt's is tried if its predicted gap is at most this many times the one wanted.
WORTH_TRYING = 1.25
# Simulating and sorting a path costs about as much as maximising at this many levels.
LEVELS_PER_PATH = 50
# The search goes on to this many times the work of the first setting that succeeds.
FURTHER_WORK = 1.5
# It gives up after a fit of this many seconds, which is also what `solve_to` is allowed.
MOST_SECONDS = 60

Setting = Settings | float  # StOpt's, or our accuracy


class Race(NamedTuple):
    gap: float  # a share of the whole value, as `solve_to` takes it
    least_ratio: float = -np.inf  # StOpt's time over ours, where we claim to come first


@dataclass(frozen=True)
class Case:
    name: str
    problem: rlmc.Problem
    reference: rlmc.LocalRegressLater
    paths: int  # that value a policy, for each seed
    race: Race
    levels: tuple[float, ...] = ACCURACIES  # the choices for StOpt
    baseline: rlmc.Problem | None = None  # gaps are shares of the gain over its value


CASES = [
    # The store reaches few levels, and both sides use exactly those.
    Case(
        "arbitrage",
        arbitrage(),
        rlmc.LocalRegressLater(accuracy=4),
        3_000,
        Race(0.001, 1),
        (PILOT_LEVELS,),
    ),
    Case(
        "reservoirs",
        hydro(),
        rlmc.LocalRegressLater(accuracy=4.2, knots=12, points=32),
        100,
        Race(0.002),
    ),
    Case(
        "microgrid",
        microgrid(settlement="spread"),
        rlmc.LocalRegressLater(accuracy=3),
        100,
        Race(0.002),
        baseline=microgrid(settlement="spread", power=0),
    ),
]


class Trial(NamedTuple):
    gap: float  # in %
    seconds: float
    inside: float  # the seconds in StOpt's own calls


class Judge:
    """Fits a setting, and measures its gap from the reference policy."""

    def __init__(self, case: Case) -> None:
        self.case, self._reference = case, rlmc.solve(case.problem, case.reference)
        self._best = {
            seed: rlmc.evaluate(self._reference, case.paths, seed)
            for seed in TUNING_SEEDS + REPORTED_SEEDS
        }
        self.value = self.gain = float(np.mean([best.value for best in self._best.values()]))
        if case.baseline:
            self.gain -= rlmc.evaluate(rlmc.solve(case.baseline), 2_000).value
        self._trials: dict[tuple[Setting, int], Trial] = {}

    def gap(self, policy: rlmc.Policy, seed: int) -> float:
        earned = rlmc.evaluate(policy, self.case.paths, seed, martingale=self._reference)
        return 100 * (self._best[seed] - earned).value / self.gain

    def measure(self, setting: Setting, seed: int) -> Trial:
        started = perf_counter()
        if isinstance(setting, Settings):
            fitted = stopt_driver.fit(self.case.problem, setting, seed)
            policy, inside = fitted.policy, fitted.inside
        else:
            policy, inside = rlmc.solve(self.case.problem, accuracy=setting, seed=seed), 0.0
        seconds = perf_counter() - started
        return Trial(self.gap(policy, seed), seconds, inside)

    def trial(self, setting: Setting, seed: int = TUNING_SEEDS[0]) -> Trial:
        """For tuning, which measures each setting on each seed only once."""
        if (setting, seed) not in self._trials:
            self._trials[setting, seed] = self.measure(setting, seed)
        return self._trials[setting, seed]

    def reaches(self, setting: Setting, gap: float) -> bool:
        """On average over the tuning seeds. A clear miss on the first spares the others."""
        if self.trial(setting).gap > WORTH_TRYING * gap:
            return False
        return bool(np.mean([self.trial(setting, seed).gap for seed in TUNING_SEEDS]) <= gap)

    def tuning_seconds(self, setting: Setting) -> float:
        return min(self.trial(setting, seed).seconds for seed in TUNING_SEEDS)


class StOptSearch:
    """Searches StOpt's paths, cells, regressors and levels, in the order of their work.

    There are too many settings to try them all. So each number of paths gets the cells that suit
    it on the pilot's levels, and a gap is predicted as the pilot's, plus what other levels change.
    """

    def __init__(self, judge: Judge) -> None:
        self._judge, problem = judge, judge.case.problem
        self._cells: dict[int, tuple[int, ...]] = {}
        self._nodes, self._grid_gaps = {}, {}
        for levels in judge.case.levels:
            self._nodes[levels] = len(default_grid(problem, levels).nodes)
            # With a good basis, what is left of the gap is what the levels themselves lose.
            solver = rlmc.LocalRegressLater(accuracy=levels, knots=12)
            self._grid_gaps[levels] = judge.gap(rlmc.solve(problem, solver), TUNING_SEEDS[0])

    def cheapest(self, gap: float) -> Settings | None:
        found: list[Settings] = []
        for paths, levels in sorted(product(PATHS, self._nodes), key=lambda s: self._work(*s)):
            if found and self._work(paths, levels) > FURTHER_WORK * self._work_of(found[0]):
                break
            is_dearer = any(paths >= s.paths and levels >= s.levels for s in found)
            if is_dearer or self._grid_gaps[levels] > gap:
                continue
            cells = self._cells_for(paths)
            predicted = self._pilot_gap(paths, cells)
            predicted += self._grid_gaps[levels] - self._grid_gaps[PILOT_LEVELS]
            if predicted > WORTH_TRYING * gap:
                continue
            settings = Settings(paths, cells, levels)
            if self._judge.reaches(settings, gap):
                found.append(settings)
            if self._judge.trial(settings).seconds > MOST_SECONDS:
                break
        return min(found, key=self._judge.tuning_seconds, default=None)

    def _work(self, paths: int, levels: float) -> int:
        return paths * (self._nodes[levels] + LEVELS_PER_PATH)

    def _work_of(self, settings: Settings) -> int:
        return self._work(settings.paths, settings.levels)

    def _pilot_gap(self, paths: int, cells: tuple[int, ...]) -> float:
        return self._judge.trial(Settings(paths, cells, PILOT_LEVELS)).gap

    def _cells_for(self, paths: int) -> tuple[int, ...]:
        """The best of the cells of the next fewer paths and their neighbours."""
        if paths == PATHS[0]:
            return (1,)
        if paths not in self._cells:
            before = self._cells_for(PATHS[PATHS.index(paths) - 1])
            affordable = [
                cells
                for cells in [before, *self._neighbours(before)]
                if paths >= FEWEST_PATHS_PER_COEFFICIENT * prod(cells) * (len(cells) + 1)
            ]
            self._cells[paths] = min(affordable, key=lambda cells: self._pilot_gap(paths, cells))
        return self._cells[paths]

    def _neighbours(self, cells: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """One regressor more or less, or the next number of cells along one."""
        if len(cells) < len(self._judge.case.problem.process.start):
            yield (*cells, 1)
        if len(cells) > 1:
            yield cells[:-1]
        for axis, count in enumerate(cells):
            for place in (CELLS.index(count) - 1, CELLS.index(count) + 1):
                if 0 <= place < len(CELLS):
                    yield (*cells[:axis], CELLS[place], *cells[axis + 1 :])


def reported(judge: Judge, settings: list[Setting]) -> dict[Setting, tuple[Trial, str]]:
    """Each one's mean gap and least times over the reported seeds, and its gap with the error.

    The settings take turns, so that a slow spell of the machine falls on all of them.
    """
    by_seed = [[judge.measure(setting, seed) for setting in settings] for seed in REPORTED_SEEDS]
    found = {}
    for setting, trials in zip(settings, zip(*by_seed, strict=True), strict=True):
        gaps, seconds, inside = np.transpose(trials)
        error = gaps.std(ddof=1) / np.sqrt(len(gaps))
        text = f"gap {gaps.mean():.3f} ± {error:.3f}%"
        found[setting] = Trial(gaps.mean(), seconds.min(), inside.min()), text
    return found


def described(judge: Judge, settings: Settings) -> str:
    cells = " × ".join(map(str, settings.meshes))
    levels = stopt_driver.levels_of(judge.case.problem, settings)
    return f"{settings.paths:,} paths, {cells} cells, {levels:,} levels"


def fits(judge: Judge, search: StOptSearch, gap: float) -> Iterator[Result]:
    """Each side at its cheapest setting that reaches the gap."""
    settings = search.cheapest(gap)
    accuracy = next((one for one in ACCURACIES if judge.reaches(one, gap)), None)
    measured = reported(judge, [one for one in (settings, accuracy) if one is not None])
    if settings is None:
        yield Result("  StOpt does not reach it", np.nan, "s")
    else:
        theirs, found = measured[settings]
        yield Result(f"  StOpt, {described(judge, settings)}: {found}", theirs.seconds, "s")
        yield Result("    in its own calls", theirs.inside, "s")
    if accuracy is None:
        yield Result("  rlmc does not reach it", np.nan, "s")
    else:
        ours, found = measured[accuracy]
        yield Result(f"  rlmc, accuracy={accuracy:g}: {found}", ours.seconds, "s")
    if settings is not None and accuracy is not None:
        yield Result("  StOpt with our driver, over our fit", theirs.seconds / ours.seconds, "×")
        yield Result("  StOpt's own calls, over our fit", theirs.inside / ours.seconds, "×")


def certified(judge: Judge, gap: float) -> Result:
    share_of_value = gap / 100 * judge.gain / judge.value
    started = perf_counter()
    result = rlmc.solve_to(judge.case.problem, share_of_value, MOST_SECONDS, REPORTED_SEEDS[0])
    seconds = perf_counter() - started
    in_percent = 100 * result.size / judge.gain
    found = f"{in_percent * result.gap:.3f} ± {in_percent * result.gap_stderr:.3f}%"
    outcome = "certifies it" if result.reached else "does not certify it"
    return Result(f"  rlmc.solve_to {outcome}: gap to the bound {found}", seconds, "s")


def race(judge: Judge, search: StOptSearch) -> Iterator[Result]:
    """Both sides are timed alike: warm, in turns, and by the least time over the reported seeds."""
    problem, (gap, least_ratio) = judge.case.problem, judge.case.race
    yield Result(f"{judge.case.name}, a race to this share of the whole value", 100 * gap, "%")
    settings = search.cheapest(100 * gap * judge.value / judge.gain)
    assert settings is not None
    theirs, ours, reached = [], [], []
    for seed in REPORTED_SEEDS:
        theirs.append(judge.measure(settings, seed).seconds)
        started = perf_counter()
        reached.append(rlmc.solve_to(problem, gap, seed=seed).reached)
        ours.append(perf_counter() - started)
    yield Result(f"  StOpt's bare fit, {described(judge, settings)}", min(theirs), "s")
    yield Result("  rlmc.solve_to", min(ours), "s")
    yield Result("    on its slowest seed", max(ours), "s")
    yield Result("    seeds on which it reached the gap", sum(reached), "", least=len(reached))
    yield Result("  StOpt's time over ours", min(theirs) / min(ours), "×", least=least_ratio)


def compare(case: Case) -> Iterator[Result]:
    judge = Judge(case)
    search = StOptSearch(judge)
    rlmc.solve_to(case.problem, 0.05)  # compiles the bound's kernels
    default, found = reported(judge, [1.0])[1.0]
    yield Result(f"{case.name}: rlmc.solve(problem), {found}", default.seconds, "s")
    for gap in GAPS:
        yield Result(f"{case.name}, to a gap of", gap, "%")
        yield from fits(judge, search, gap)
        yield certified(judge, gap)
    yield from race(judge, search)


def run() -> Iterator[Result]:
    with one_core(), warnings.catch_warnings(action="ignore", category=rlmc.AccuracyWarning):
        for case in CASES:
            yield from compare(case)
