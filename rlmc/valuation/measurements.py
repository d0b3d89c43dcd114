"""What `solve_to` learns from valuing and bounding a fit, and how many paths it needs next.

The *target* is the gap that was asked for. Every gap is (bound - value) / size, where the *size* is
the larger of the bound and the value in absolute terms.
"""

from math import ceil, sqrt
from typing import NamedTuple

from rlmc.policies.base import Martingale
from rlmc.policies.policy import Policy
from rlmc.solvers.refinement import Bottleneck, RefinableSolver, Trial
from rlmc.valuation.certificates import PathCounts, is_crossed
from rlmc.valuation.results import Certificate

# The gap plus this many of its standard errors must lie within the target.
SPARE = 2.0
# Paths are chosen so that this many standard errors would fit between the gap and the target. The
# final measurement then seldom fails, so repeating it until it passes adds next to no bias.
SIZED_FOR = 3.5
# The value's own standard error must fit SPARE times into the target too. Paths are chosen so that
# it would fit this many times. It is estimated from more paths than the gap's, so less margin does.
SIZED_FOR_VALUE = 2.3
# A path of the bound costs about as much as this many paths of the value.
BOUND_COST = 4
# The overhead of a measurement costs about as much as this many paths of the value.
FIXED_COST = 200
# Beyond this many paths of the value, a better control variate is the cheaper way to less noise.
MANY_PATHS = 10_000
# The paths wanted for a measurement are capped at this many times those of the last one, whose
# standard errors may be far off.
MOST_GROWTH = 32
# A bound on the fit's own grid falls below the value by what interpolation loses. The grid is too
# coarse if that is more than this share of the target.
MOST_INTERPOLATION_LOSS = 0.3


class FittedPolicy(NamedTuple):
    """One of `solve_to`'s fits.

    Attributes:
        refined: the bottleneck that was refined to make it, or None for the first fit.
    """

    solver: RefinableSolver
    policy: Policy
    martingale: Martingale | None
    refined: Bottleneck | None


class MeasuredFit(NamedTuple):
    """A fit, valued and bounded on some paths.

    Attributes:
        seconds: how long a full measurement on those paths takes, without any compiling.
    """

    fitted: FittedPolicy
    paths: PathCounts
    result: Certificate
    seconds: float

    @property
    def assured_gap(self) -> float:
        """The gap plus a margin for its standard error, which is what must meet the target."""
        return self.result.gap + SPARE * self.result.gap_stderr

    def confirms(self, target: float) -> bool:
        """Whether the bound can be trusted, and the gap and the standard error meet `target`."""
        result = self.result
        is_trusted = result.upper.converged and not is_crossed(result)
        is_precise = SPARE * result.stderr <= target * result.size
        return is_trusted and is_precise and self.assured_gap <= target

    def as_trial(self, target: float, before: "MeasuredFit | None") -> Trial:
        """Return the summary by which the solver picks a finer fit.

        `before` is the last measurement of the previous fit, or None for the first fit.
        """
        result, upper = self.result, self.result.upper
        loses_too_much = self.assured_gap < -MOST_INTERPOLATION_LOSS * target and not upper.rigorous
        needs_many_paths = _cost(self._paths_wanted(target)) > MANY_PATHS
        # If refining did not halve the variance last time, it is unlikely to do so now.
        refining_helps = before is None or self._noise < before._noise / sqrt(2)
        bounds = [step.bound for step in upper.refinement]
        return Trial(
            rule=self.fitted.policy.rule,
            gap=result.gap,
            target=target,
            may_meet_target=result.gap - result.gap_stderr < self.fitted.solver.gap_share * target,
            is_noisy=needs_many_paths and refining_helps,
            bound_is_exact=upper.rigorous,
            grid_is_too_coarse=not upper.converged or loses_too_much,
            grid_effect=abs(bounds[-1] - bounds[0]) / result.size if bounds else 0.0,
            last_refined=self.fitted.refined,
            has_stalled=before is not None and result.gap > before.result.gap / 2,
        )

    def paths_to_confirm(self, target: float, fewest: PathCounts) -> PathCounts:
        """Return the paths for this fit's next measurement: enough to confirm `target`.

        They are capped at `MOST_GROWTH` times the present paths, but are never below `fewest`.
        """
        wanted = self._paths_wanted(target)
        value = max(min(wanted.value, MOST_GROWTH * self.paths.value), fewest.value)
        bound = max(min(wanted.bound, MOST_GROWTH * self.paths.bound), fewest.bound)
        return PathCounts(max(value, bound), bound)

    def seconds_for(self, paths: PathCounts) -> float:
        """Estimate how long it would take to measure this fit on those paths."""
        return self.seconds * (_cost(paths) + FIXED_COST) / (_cost(self.paths) + FIXED_COST)

    def _paths_wanted(self, target: float) -> PathCounts:
        """Return the paths that would make the standard errors small enough to confirm `target`."""
        result = self.result
        own_gap = min(max(result.gap, 0) + result.gap_stderr, self.fitted.solver.gap_share * target)
        times_for_gap = (SIZED_FOR * result.gap_stderr / (target - own_gap)) ** 2
        bound = ceil(times_for_gap * self.paths.bound)
        if not result.upper.paired:  # the value's noise is part of the gap's
            return PathCounts(ceil(times_for_gap * self.paths.value), bound)
        times_for_value = (SIZED_FOR_VALUE * result.stderr / result.size / target) ** 2
        return PathCounts(max(ceil(times_for_value * self.paths.value), bound), bound)

    @property
    def _noise(self) -> float:
        """The standard deviation of one path's sample of the value, as a share of the size."""
        return self.result.stderr * sqrt(self.paths.value) / self.result.size


def _cost(paths: PathCounts) -> int:
    """Return the work of a measurement, counted in paths of the value."""
    return paths.value + BOUND_COST * paths.bound
