"""`solve_to`: asking for a gap in place of settings.

A trial on a few paths tells whether a fit may be good enough. If it is not, the solver says which
finer fit to try. If it is, new paths confirm it, and only those are reported. Every choice rests on
the measured figures alone. The clock can only stop the search, so a search that meets its gap is
the same on every machine.
"""

import warnings
from dataclasses import dataclass, replace
from itertools import count as count_from
from math import inf
from time import perf_counter

from rlmc.policies.policy import Policy
from rlmc.problems.problem import Problem, check_problem
from rlmc.solvers.refinement import Bottleneck, RefinableSolver
from rlmc.solvers.solving import default_solver, solve
from rlmc.support.checks import count, number
from rlmc.support.compiled import COMPILING
from rlmc.support.threads import serial_blas
from rlmc.support.warnings import AccuracyWarning, recorded
from rlmc.valuation.certificates import BoundPaths, PathCounts, value_and_bound, warn_if_loose
from rlmc.valuation.martingales import penalty
from rlmc.valuation.measurements import FittedPolicy, MeasuredFit
from rlmc.valuation.results import Certificate, plus_minus

TRIAL_PATHS = PathCounts(value=128, bound=32)
# The fewest paths that are reported. With fewer, two standard errors cover the mean noticeably less
# often than they claim.
FEWEST_PATHS = PathCounts(value=256, bound=128)
# The bound's finer grids, which a trial skips, make a measurement about this many times as long.
COST_OF_FINER_GRIDS = 2
# The last measurement is sized to take this share of the time left, as its time is only estimated.
TIME_USED = 0.8
# Each measurement has a seed of its own. They count upwards from SEEDS_APART times the user's seed.
SEEDS_APART = 1_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Certificate):
    """A certificate with its policy.

    Attributes:
        policy: the policy that was valued.
        reached: whether the gap that was asked for is met with two standard errors to spare, by a
            bound that has converged. Twice the value's own standard error is then within it too.
    """

    policy: Policy
    reached: bool


@serial_blas
def solve_to(problem: Problem, gap: float = 0.001, seconds: float = 60, seed: int = 0) -> Solution:
    """Fit a policy, and refine it until its certified gap is at most `gap`.

    The gap is (upper bound - value) divided by the larger of the two in size, so 0.001 is 0.1%.

    If `seconds` would run out first, or the fit can be made no finer, it returns the best policy so
    far with `reached` False, and a warning that names what limits it. A first fit and one valuation
    are always completed.
    """
    return solve_with_paths(problem, gap, seconds, seed, FEWEST_PATHS)


def solve_with_paths(
    problem: Problem,
    gap: float,
    seconds: float,
    seed: int,
    fewest: PathCounts,
    trajectories: int = 0,
) -> Solution:
    """Run `solve_to`, but report on at least `fewest` paths, and keep some as `trajectories`."""
    check_problem(problem)
    check_target(gap, seconds)
    deadline = perf_counter() + seconds
    search = _GapSearch(problem, gap, deadline, count("seed", seed, 0), fewest, trajectories)
    with recorded() as texts:
        measurement, obstacle = search.run()
        result = measurement.result
        for text in result.warnings:
            warnings.warn(text, AccuracyWarning, stacklevel=4)
        warn_if_loose(result, tolerance=inf)
        if obstacle:
            warnings.warn(
                f"It stopped before it could confirm a gap of {100 * gap:.3g}%. The best policy so "
                f"far has {plus_minus(100 * result.gap, 100 * result.gap_stderr)}%. "
                f"{obstacle}{result.upper.excuse}",
                AccuracyWarning,
                stacklevel=4,
            )
    return Solution(
        lower=result.lower,
        upper=result.upper,
        warnings=tuple(texts),
        policy=measurement.fitted.policy,
        reached=not obstacle,
    )


def check_target(gap: float, seconds: float) -> None:
    number("seconds", seconds, 0, strict=True)
    if number("gap", gap, 0, strict=True) >= 1:
        raise ValueError(f"gap is a share, and must be below 1, got {gap:g}. Write 1% as 0.01.")


class _GapSearch:
    """One call of `solve_to`: its target, its deadline and the seeds that it has used."""

    def __init__(
        self,
        problem: Problem,
        target: float,
        deadline: float,
        seed: int,
        fewest: PathCounts,
        trajectories: int,
    ) -> None:
        self.problem = problem
        self.target = target
        self.deadline = deadline
        self.seed = seed
        self.fewest = fewest
        self.trajectories = trajectories
        self._seeds = count_from(seed * SEEDS_APART)

    def run(self) -> tuple[MeasuredFit, str]:
        """Return the measurement to report, and why it misses the target, or "" if it does not."""
        first_solver = default_solver(self.problem, 1.0).for_gap(self.problem, self.target)
        latest, seconds_to_try = self._try(first_solver, refined=None)
        earlier: list[MeasuredFit] = []  # the last measurement of each earlier fit
        while True:
            best = min([*earlier, latest], key=lambda measurement: measurement.assured_gap)
            trial = latest.as_trial(self.target, before=earlier[-1] if earlier else None)
            finer = latest.fitted.solver.finer(self.problem, trial)

            if finer is None:  # the fit may do, so measure it on enough paths to tell
                paths = latest.paths_to_confirm(self.target, self.fewest)
                if not self._has_time_for(latest.seconds_for(paths)):
                    return self._last_measurement(best), _out_of_time(Bottleneck.PATHS)
                latest = self._measure(latest.fitted, paths)
                if latest.confirms(self.target):
                    return latest, ""
                continue

            if finer.solver is None:
                return self._last_measurement(best), _no_finer(finer.bottleneck)
            # Leave time to confirm the finer fit, and to measure the best one if that fails.
            if not self._has_time_for(finer.cost * seconds_to_try + 2 * best.seconds):
                return self._last_measurement(best), _out_of_time(finer.bottleneck)
            earlier.append(latest)
            try:
                latest, seconds_to_try = self._try(finer.solver, finer.bottleneck)
            except MemoryError:
                return self._last_measurement(best), _no_finer(finer.bottleneck)

    def _try(
        self, solver: RefinableSolver, refined: Bottleneck | None
    ) -> tuple[MeasuredFit, float]:
        """Fit the solver, and return its measurement on a few paths and the seconds both took."""
        started = _working_time()
        policy = solve(self.problem, solver, seed=self.seed)
        fitted = FittedPolicy(solver, policy, penalty(policy, True), refined)
        measurement = self._measure(fitted, TRIAL_PATHS, is_trial=True)
        return measurement, _working_time() - started

    def _measure(
        self, fitted: FittedPolicy, paths: PathCounts, is_trial: bool = False
    ) -> MeasuredFit:
        """Return the fit's value and bound on new paths. A trial skips the bound's finer grids.

        Warnings are kept in the result, to be given only if this measurement is reported.
        """
        started = _working_time()
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = value_and_bound(
                fitted.policy,
                fitted.martingale,
                paths,
                next(self._seeds),
                BoundPaths.PAIRED,
                refine=not is_trial,
                trajectories=0 if is_trial else self.trajectories,
            )
        seconds = _working_time() - started
        if is_trial and not result.upper.rigorous:
            seconds *= COST_OF_FINER_GRIDS
        texts = tuple(str(one.message) for one in caught if issubclass(one.category, UserWarning))
        return MeasuredFit(fitted, paths, replace(result, warnings=texts), seconds)

    def _last_measurement(self, best: MeasuredFit) -> MeasuredFit:
        """Measure the best fit again, on as many paths as time allows.

        It was chosen for its figures, so reporting those same figures would flatter it.
        """
        wanted = best.paths_to_confirm(self.target, self.fewest)
        seconds_left = max(self.deadline - perf_counter(), 0)
        share = min(TIME_USED * seconds_left / best.seconds_for(wanted), 1)
        value = max(int(share * wanted.value), self.fewest.value)
        bound = max(int(share * wanted.bound), self.fewest.bound)
        return self._measure(best.fitted, PathCounts(value, bound))

    def _has_time_for(self, seconds: float) -> bool:
        return perf_counter() + seconds < self.deadline


def _working_time() -> float:
    """Return the seconds on a clock that stands still while numba compiles.

    Compiling happens only once, so it must not count in estimates of later work.
    """
    return perf_counter() - COMPILING.seconds


def _out_of_time(bottleneck: Bottleneck) -> str:
    return (
        f"Time ran out, and what limits it is {bottleneck.value}. Allow more seconds, or a wider "
        "gap."
    )


def _no_finer(bottleneck: Bottleneck) -> str:
    return f"What limits it is {bottleneck.value}, which can be made no finer. Ask for a wider gap."
