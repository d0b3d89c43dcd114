"""Asking for a gap in place of settings.

A trial on a few paths tells whether a fit is good enough, and how many paths would show it. If it
is not, the basis or the grid is doubled, whichever holds the gap open. If it is, new paths confirm
it, and only those are reported. Every choice rests on the figures alone. The clock can only stop
the search, so a run that meets its gap is the same on every machine.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count as counter
from math import ceil, inf, sqrt
from time import perf_counter
from typing import NamedTuple

from rlmc.policies.policy import Policy
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.problems.problem import Problem, check_problem
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.solver import Cuts
from rlmc.solvers.local.solver import KNOTS, LocalRegressLater
from rlmc.solvers.solving import recommended, solve
from rlmc.support.checks import count, number
from rlmc.support.compiled import COMPILING
from rlmc.support.threads import serial_blas
from rlmc.support.warnings import AccuracyWarning, recorded
from rlmc.valuation.bounds import Relaxation, bound_above, bound_of
from rlmc.valuation.certificates import for_value, is_crossed, warn_if_loose
from rlmc.valuation.evaluation import evaluate_with
from rlmc.valuation.martingales import AnyMartingale, penalty
from rlmc.valuation.results import Certificate, plus_minus

# The gap must be met with so many standard errors to spare. Paths are sized for one and a half
# more, so that a confirmation seldom fails, and so that passing it says next to nothing.
SPARE, SIZED_FOR = 2.0, 3.5
# The value's own error must leave the same two within the gap. It is estimated more surely.
SIZED_FOR_VALUE = 2.3
# A fit is kept if its own gap may be below this share of the target. Noise gets the rest.
FIT_SHARE = 0.6
# Under cuts, more paths cost far less than a better fit.
FIT_SHARE_OF_CUTS = 0.9
# The grid holds the gap open if refining it moves the bound by this share of the gap.
GRID_SHARE = 0.3
# A path of the bound costs about as much as this many of the value.
BOUND_COST = 4
# And a run costs about as much as this many before it has any.
FIXED_COST = 200
# Beyond these many paths, a better basis is the cheaper way to less noise.
MANY_PATHS = 10_000
# A run has at most so many times the paths of the one that sized it, which may have been unlucky.
MOST_GROWTH = 32
# Doubling a setting takes about this many times as long, and stops at this accuracy.
DOUBLING_COST, DOUBLING_COST_OF_CUTS, MOST_ACCURACY = 5, 3, 32
# The finer grids make a run about so many times as long as a trial on the same paths.
UNREFINED = 2
# The last run plans for this share of the time left, since it can only be estimated.
TIME_USED = 0.8
# Cuts are slow, so for a wider gap than their usual one they start at a lower accuracy.
# Below the least, the rounds end before the policy has settled.
GAP_OF_CUTS, LEAST_FOR_CUTS = 0.002, 0.55
# Each run has a seed of its own, counted on from the user's seed times this.
SEEDS_APART = 1_000


class Paths(NamedTuple):
    value: int
    bound: int

    @property
    def cost(self) -> int:
        return self.value + BOUND_COST * self.bound


TRIAL = Paths(value=128, bound=32)
# With fewer, two standard errors cover the mean noticeably less often than they claim.
FEWEST = Paths(value=256, bound=128)


class Effort(NamedTuple):
    """The accuracies of the basis and of the grid."""

    basis: float
    levels: float = 1.0

    @classmethod
    def first(cls, problem: Problem, gap: float) -> "Effort":
        """With one factor knots cost little. With more, half as many are often enough."""
        if isinstance(problem, LinearProblem):
            return cls(basis=min(max(sqrt(GAP_OF_CUTS / gap), LEAST_FOR_CUTS), 1.0))
        one_known = isinstance(problem.process, Autoregression) and len(problem.process.start) == 1
        return cls(basis=1.0 if one_known else 0.5)

    def fit(self, problem: Problem, seed: int) -> Policy:
        solver = recommended(problem, max(self))
        if isinstance(solver, LocalRegressLater):
            solver = LocalRegressLater(accuracy=self.levels, knots=ceil(KNOTS * self.basis))
        elif isinstance(solver, Cuts):
            solver = Cuts(accuracy=round(self.basis, 2))
        return solve(problem, solver, seed=seed)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Certificate):
    """A certificate with its policy.

    Attributes:
        reached: whether the gap that was asked for is met, with two standard errors to spare.
    """

    policy: Policy
    reached: bool


class Run(NamedTuple):
    """One fit, valued and bounded."""

    effort: Effort
    policy: Policy
    martingale: AnyMartingale | None
    paths: Paths
    result: Certificate
    seconds: float  # for the paths, less any compiling

    @property
    def assured_gap(self) -> float:
        return self.result.gap + SPARE * self.result.gap_stderr


@serial_blas
def solve_to(problem: Problem, gap: float = 0.001, seconds: float = 60, seed: int = 0) -> Solution:
    """Fit a policy, and certify that it is within `gap` of the optimum, as a share of it.

    If `seconds` would run out first, it returns the best policy so far with `reached` False, and
    a warning that names what limits it. A first fit and one valuation are always completed.
    """
    return solve_with_paths(problem, gap, seconds, seed, FEWEST)


def solve_with_paths(
    problem: Problem, gap: float, seconds: float, seed: int, fewest: Paths, trajectories: int = 0
) -> Solution:
    """`solve_to`, reporting on no fewer than these paths, and keeping some step by step."""
    check_problem(problem)
    check_target(gap, seconds)
    deadline = perf_counter() + seconds
    search = _Search(problem, gap, deadline, count("seed", seed, 0), fewest, trajectories)
    with recorded() as texts:
        run, obstacle = search.run()
        for text in run.result.warnings:
            warnings.warn(text, AccuracyWarning, stacklevel=4)
        warn_if_loose(run.result, tolerance=inf)
        if obstacle:
            warnings.warn(
                f"It stopped before it could confirm a gap of {100 * gap:.3g}%. The best policy so "
                f"far has {plus_minus(100 * run.result.gap, 100 * run.result.gap_stderr)}%. "
                + obstacle
                + run.result.upper.excuse,
                AccuracyWarning,
                stacklevel=4,
            )
    return Solution(
        lower=run.result.lower,
        upper=run.result.upper,
        warnings=tuple(texts),
        policy=run.policy,
        reached=not obstacle,
    )


def check_target(gap: float, seconds: float) -> None:
    number("seconds", seconds, 0, strict=True)
    if number("gap", gap, 0, strict=True) >= 1:
        raise ValueError(f"gap is a share of the value, got {gap:g}. Write 1% as 0.01.")


class _Search:
    def __init__(
        self, problem: Problem, gap: float, deadline: float, seed: int, fewest: Paths, kept: int
    ) -> None:
        self.problem, self.gap, self.deadline, self.seed = problem, gap, deadline, seed
        self.fewest, self.kept = fewest, kept
        self._seeds: Iterator[int] = counter(seed * SEEDS_APART)

    def run(self) -> tuple[Run, str]:
        """The run to report, and what kept it from the gap, if anything."""
        latest, seconds_to_fit = self._try(Effort.first(self.problem, self.gap))
        by_effort, before = {latest.effort: latest}, None
        while True:
            best = min(by_effort.values(), key=lambda run: run.assured_gap)
            paths, limit = self._paths_to_confirm(latest), self._what_limits(latest, before)
            if limit == "paths":
                if not self._has_time_for(latest.seconds * self._times_as_long(paths, latest)):
                    return self._last_run(best), _out_of_time(limit)
                latest = self._measure(latest.effort, latest.policy, latest.martingale, paths)
                settled = latest.result.upper.converged and not is_crossed(latest.result)
                precise = SPARE * latest.result.stderr <= self.gap * latest.result.size
                if settled and precise and latest.assured_gap <= self.gap:
                    return latest, ""
            else:
                doubled = latest.effort._replace(**{limit: 2 * getattr(latest.effort, limit)})
                limit = limit if latest.result.upper.by_grid else "cuts"
                if max(doubled) > MOST_ACCURACY:
                    return self._last_run(best), _no_finer(limit)
                cost = DOUBLING_COST_OF_CUTS if limit == "cuts" else DOUBLING_COST
                if not self._has_time_for(cost * seconds_to_fit + 2 * best.seconds):
                    return self._last_run(best), _out_of_time(limit)
                try:
                    before, (latest, seconds_to_fit) = latest, self._try(doubled)
                except MemoryError:
                    return self._last_run(best), _no_finer(limit)
            by_effort[latest.effort] = latest

    def _what_limits(self, run: Run, before: Run | None) -> str:
        """The field of `Effort` to double, or "paths" if the fit may be good enough."""
        result, history = run.result, run.result.upper.refinement
        # On the fit's own grid, the bound falls below the value by what interpolation loses.
        below = result.gap + SPARE * result.gap_stderr < -GRID_SHARE * self.gap
        if not result.upper.converged or (below and not result.upper.rigorous):
            return "levels"
        if not result.upper.by_grid:
            may_do = result.gap - result.gap_stderr < FIT_SHARE_OF_CUTS * self.gap
            return "paths" if may_do else "basis"
        if result.gap - result.gap_stderr < FIT_SHARE * self.gap:
            noisy = self._paths_wanted(run).cost > MANY_PATHS
            helped = before is None or _noise(run) < _noise(before) / sqrt(2)
            return "basis" if noisy and helped and run.effort.basis < MOST_ACCURACY else "paths"
        if result.upper.rigorous:
            return "basis"
        if isinstance(self.problem.process, MarkovChain):  # whose basis is exact
            return "levels"
        moved = abs(history[-1].bound - history[0].bound) / result.size  # 0 in a trial
        # If the last doubling did not halve the gap, it is the other setting's turn.
        if before is not None and result.gap > before.result.gap / 2 and run.effort.basis > 1:
            return "levels" if run.effort.basis > before.effort.basis else "basis"
        return "levels" if moved > GRID_SHARE * result.gap else "basis"

    def _paths_wanted(self, run: Run) -> Paths:
        """Those that would leave the gap's errors to spare, and tell the value to within it."""
        result, (value_paths, bound_paths) = run.result, run.paths
        own_gap = min(max(result.gap, 0) + result.gap_stderr, _fit_share(result) * self.gap)
        more = (SIZED_FOR * result.gap_stderr / (self.gap - own_gap)) ** 2
        if not result.upper.paired:
            return Paths(ceil(more * value_paths), ceil(more * bound_paths))
        more_for_value = (SIZED_FOR_VALUE * result.stderr / result.size / self.gap) ** 2
        bound = ceil(more * bound_paths)
        return Paths(max(ceil(more_for_value * value_paths), bound), bound)

    def _paths_to_confirm(self, run: Run) -> Paths:
        limits = zip(self._paths_wanted(run), self.fewest, run.paths, strict=True)
        value, bound = (max(min(n, MOST_GROWTH * last), least) for n, least, last in limits)
        return Paths(max(value, bound), bound)

    def _try(self, effort: Effort) -> tuple[Run, float]:
        """A new fit with its trial, and the seconds that both took."""
        started = _working_time()
        policy = effort.fit(self.problem, self.seed)
        run = self._measure(effort, policy, penalty(policy, True), TRIAL, is_trial=True)
        return run, _working_time() - started

    def _measure(
        self,
        effort: Effort,
        policy: Policy,
        martingale: AnyMartingale | None,
        paths: Paths,
        is_trial: bool = False,
    ) -> Run:
        """On new paths. A trial leaves out the finer grids, which cost most."""
        started, seed, kept = _working_time(), next(self._seeds), 0 if is_trial else self.kept
        with warnings.catch_warnings(record=True, action="always") as caught:
            lower = evaluate_with(for_value(martingale), policy, paths.value, seed, kept)
            if for_value(martingale) is None:  # the value's luck is then too great to share
                relaxation = Relaxation(self.problem, martingale, paths.bound, seed)
                upper = bound_of(relaxation, refine=not is_trial)
            else:
                upper = bound_above(lower, self.problem, martingale, paths.bound, not is_trial)
        texts = tuple(str(one.message) for one in caught if issubclass(one.category, UserWarning))
        result = Certificate(lower=lower, upper=upper, warnings=texts)
        seconds = (_working_time() - started) * (
            UNREFINED if is_trial and not upper.rigorous else 1
        )
        return Run(effort, policy, martingale, paths, result, seconds)

    def _last_run(self, best: Run) -> Run:
        """Its figures made it the best, so new paths value it: as many as time allows."""
        wanted, left = self._paths_to_confirm(best), max(self.deadline - perf_counter(), 0)
        share = min(TIME_USED * left / (best.seconds * self._times_as_long(wanted, best)), 1)
        paths = Paths(
            *(max(int(share * n), least) for n, least in zip(wanted, self.fewest, strict=True))
        )
        return self._measure(best.effort, best.policy, best.martingale, paths)

    def _has_time_for(self, seconds: float) -> bool:
        return perf_counter() + seconds < self.deadline

    @staticmethod
    def _times_as_long(paths: Paths, run: Run) -> float:
        return (paths.cost + FIXED_COST) / (run.paths.cost + FIXED_COST)


def _fit_share(result: Certificate) -> float:
    return FIT_SHARE if result.upper.by_grid else FIT_SHARE_OF_CUTS


def _noise(run: Run) -> float:
    """One path's deviation, as a share of the value."""
    return run.result.stderr * sqrt(run.paths.value) / run.result.size


def _working_time() -> float:
    return perf_counter() - COMPILING.seconds


LIMITS = {
    "paths": "the noise of the paths",
    "basis": "the basis in the factors",
    "levels": "the inventory grid",
    "cuts": "the number of cuts",
}


def _out_of_time(limit: str) -> str:
    return (
        f"Time ran out, and what limits it is {LIMITS[limit]}. Allow more seconds, or a wider gap."
    )


def _no_finer(limit: str) -> str:
    return f"What limits it is {LIMITS[limit]}, which can be made no finer. Ask for a wider gap."
