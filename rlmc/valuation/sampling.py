"""The paths behind an estimate: ordinary ones, and some that are drawn through rare events.

N ordinary paths say nothing of an event that none of them meets. So if the law of the factors is
known, N′ *tail paths* are run as well. If they show that the ordinary paths miss much of the
variance, both sets are pooled by multiple importance sampling (Veach and Guibas, 1995): a path
whose likelihood ratio is r gets a weight in proportion to 1 / (N + N′ r). Otherwise the ordinary
paths stand alone.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple, TypeVar

import numpy as np

from rlmc.problems.problem import Problem
from rlmc.problems.tails import TailPaths, Tails
from rlmc.support.arrays import Array
from rlmc.support.checks import check_memory, count
from rlmc.support.streams import Purpose, batches, stream
from rlmc.support.tolerances import ARITHMETIC
from rlmc.support.warnings import AccuracyWarning
from rlmc.valuation.screening import hidden_rewards

T = TypeVar("T")

# Paths are drawn in batches, each from its own random stream. Batches limit the memory. Changing a
# size would change the paths that a seed gives.
VALUE_BATCH, BOUND_BATCH, TAIL_BATCH = 4096, 256, 256
# Paths of at most this many numbers in all are drawn once, for the value and for each grid.
MOST_KEPT = 2**21
# A path of the bound costs about as much as this many paths of the value.
BOUND_COST = 4
# The usual number of tail paths for each ordinary one.
TAILS_PER_PATH = 0.25
# A rare state or jump may matter at one step only, so such a process gets this many tail paths for
# each step. They are at most one batch, and at most this many for each ordinary path.
TAIL_PATHS_PER_STEP = 4
# N ordinary paths seldom go where the likelihood ratio exceeds N / SELDOM, or LEAST_RATIO if that
# is more. Those places have a probability below SELDOM / N, and mostly far below.
SELDOM, LEAST_RATIO = 100, 2.0
# The tails matter if those places hold more than this share of the ordinary paths' variance.
MOST_MISSED_VARIANCE = 0.25
# The same share for outcomes with no martingale. It is higher, so that the samples of an ordinary
# problem are the profits of its paths.
MOST_MISSED_WITHOUT_MARTINGALE = 1.0
# The tails also matter, however many the paths, if places with a ratio above RARE_RATIO hold more
# than this share of the variance. Weighting then lowers the standard error a good deal.
RARE_RATIO, MOST_RARE_VARIANCE = 30, 0.6
# Fewer paths than this are run to be looked at, and not for an estimate. They get no tail paths.
FEWEST_WITH_TAILS = 30


class Outcomes(NamedTuple):
    """One number for each of the first ordinary paths, and one for each of the first tail paths."""

    ordinary: Array
    tail: Array

    def minus(self, other: "Outcomes") -> "Outcomes":
        """Return the differences path by path, with 0 for any that is only rounding.

        `other` may cover more paths.
        """

        def difference(ours: Array, theirs: Array) -> Array:
            found = ours - theirs[: len(ours)]
            return np.where(np.abs(found) > ARITHMETIC * np.abs(ours), found, 0.0)

        return Outcomes(*map(difference, self, other))


@dataclass(frozen=True, eq=False)
class Sampling:
    """The `paths` ordinary paths that a seed gives for a value or a bound, and their tail paths.

    Attributes:
        purpose: `Purpose.EVALUATE` or `Purpose.BOUND`.
        tails: what draws the tail paths, or None if there are none.
        overlooks_rare_events: whether the factors may have rare events that no path is drawn for.
        has_martingale: whether a control variate or a penalty is subtracted on the paths.
        is_deep: whether the result is known to hinge on the tails, so that all tail paths are run.
    """

    problem: Problem
    paths: int
    seed: int
    purpose: Purpose
    tails: Tails | None
    overlooks_rare_events: bool
    has_martingale: bool
    tails_per_path: float = TAILS_PER_PATH
    is_deep: bool = False
    # By batch: the first tail paths, and the likelihood ratios of tail paths and of ordinary ones.
    _kept: dict[int, TailPaths] = field(default_factory=dict, init=False)
    _ratios_of_tails: dict[int, Array] = field(default_factory=dict, init=False)
    _ratios: dict[int, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        problem: Problem,
        paths: int,
        seed: int,
        purpose: Purpose,
        has_martingale: bool = True,
        cheap_decisions: int = 0,
    ) -> "Sampling":
        """Return the sampling, after checking a user's `paths` and `seed`.

        If `cheap_decisions` is given, the problem's rewards are screened, and the sampling is made
        deep if they hide in the tails.
        """
        paths, seed = count("paths", paths, 2), count("seed", seed, 0)
        check_memory(4.0 * paths, f"{paths:,} paths", "Use fewer paths.")
        process = problem.process
        is_unknown = not process.has_law and not process.is_certain(problem.steps)
        tails = process.tails(problem.steps) if paths >= FEWEST_WITH_TAILS else None
        sampling = cls(problem, paths, seed, purpose, tails, is_unknown, has_martingale)
        if tails and cheap_decisions and (hidden := hidden_rewards(problem)) is not None:
            return replace(sampling.deepened(cheap_decisions), tails=tails.aimed(hidden))
        return sampling

    def deepened(self, cheap_decisions: int) -> "Sampling":
        """Return the sampling with tail paths for that many decisions, if those are more."""
        if self.purpose is Purpose.BOUND:
            cheap_decisions //= BOUND_COST
        per_path = max(cheap_decisions / (self.problem.steps * self.paths), TAILS_PER_PATH)
        return replace(self, tails_per_path=per_path, is_deep=True)

    @property
    def batches(self) -> list[range]:
        """The numbers of the ordinary paths in each batch."""
        return batches(self.paths, VALUE_BATCH if self.purpose is Purpose.EVALUATE else BOUND_BATCH)

    def by_step(self, batch: int) -> Iterator[Array]:
        """Yield the factors (M, p) of one batch of ordinary paths, step by step."""
        return iter(self._small_batch) if self._is_small else self._draw(batch)

    def first_paths(self, wanted: int) -> Iterator[Array]:
        """Yield the first `wanted` ordinary paths, as (steps + 1, M, p) for each batch.

        A batch is always drawn whole, so that each path is the same however many are wanted.
        """
        if self._is_small:
            yield self._small_batch[:, :wanted]
            return
        for number, batch in enumerate(self.batches):
            if batch.start < wanted:
                yield np.array([x[: wanted - batch.start].copy() for x in self._draw(number)])

    def tail_count(self, ordinary: int) -> int:
        """Return how many tail paths go with that many ordinary ones."""
        if self.tails is None:
            return 0
        usual = max(ceil(ordinary * self.tails_per_path), 2)
        if not self.tails.has_rare_events:
            return usual
        return max(usual, min(TAIL_PATHS_PER_STEP * min(self.problem.steps, ordinary), TAIL_BATCH))

    def tail_paths(self, wanted: int) -> Iterator[Array]:
        """Yield the first `wanted` tail paths, as (steps + 1, M, p) for each batch."""
        purpose = Purpose.VALUE_TAILS if self.purpose is Purpose.EVALUATE else Purpose.BOUND_TAILS
        for number, batch in enumerate(batches(wanted, TAIL_BATCH)):
            assert self.tails is not None
            drawn = self._kept.get(number)
            if drawn is None or len(drawn.ratios) < len(batch):
                drawn = self.tails.draw(len(batch), stream(self.seed, purpose, number))
            if number == 0:  # later batches may be many, so they are drawn again when needed
                self._kept[number] = drawn
            if len(drawn.ratios) > len(self._ratios_of_tails.get(number, ())):
                self._ratios_of_tails[number] = drawn.ratios
            yield drawn.x[:, : len(batch)]

    def missed_variance(self, outcomes: Outcomes) -> float:
        """Estimate the outcomes' variance in the places where ordinary paths seldom go."""
        return self._variance_beyond(max(len(outcomes.ordinary) / SELDOM, LEAST_RATIO), outcomes)

    def tail_share(self, outcomes: Outcomes) -> float:
        """Return the missed variance, as a share of itself plus the ordinary paths' variance."""
        missed = self.missed_variance(outcomes)
        return missed / (missed + float(outcomes.ordinary.var())) if missed else 0.0

    def tails_matter(self, outcomes: Outcomes) -> bool:
        """Whether the ordinary paths miss much of the variance, or owe it to rare events."""
        variance = outcomes.ordinary.var()
        share = MOST_MISSED_VARIANCE if self.has_martingale else MOST_MISSED_WITHOUT_MARTINGALE
        misses_much = self.missed_variance(outcomes) > share * variance
        is_rare = self._variance_beyond(RARE_RATIO, outcomes) > MOST_RARE_VARIANCE * variance
        return bool(misses_much or is_rare)

    def samples(self, outcomes: Outcomes) -> Array:
        """Return a number for each ordinary path, whose mean and standard error are the estimate's.

        They are the ordinary outcomes themselves, unless the tails matter.
        """
        ordinary, tail = outcomes
        if not self.tails_matter(outcomes):
            return ordinary
        ratios = np.append(self._ordinary_ratios(len(ordinary)), self._tail_ratios(len(tail)))
        weights = 1 / (len(ordinary) + len(tail) * ratios)
        weights /= weights.sum()
        pooled = np.append(ordinary, tail)
        mean = weights @ pooled
        of_ordinary, of_tail = np.split(weights * (pooled - mean), [len(ordinary)])
        from_tail = stretched(len(tail) * of_tail, len(ordinary))
        return mean + len(ordinary) * of_ordinary + from_tail

    def attempt(self, work: Callable[["Sampling"], T]) -> T:
        """Return `work(self)`. If the problem fails on a tail path, do the work without any.

        A model may break down at extremes that it never meets, as when a normal inflow turns
        negative. A failure on the ordinary paths is raised as usual.
        """
        try:
            return work(self)
        except ValueError as error:
            if self.tails is None or isinstance(error, TimeoutError):
                raise
            failure = str(error)
        result = work(replace(self, tails=None, overlooks_rare_events=True))
        if self.tails.has_rare_events:
            warnings.warn(
                "The problem fails on some rare paths, so the result leaves out any event that its "
                f"paths did not meet. {failure}",
                AccuracyWarning,
                stacklevel=2,
            )
        return result

    def _draw(self, batch: int) -> Iterator[Array]:
        rng = stream(self.seed, self.purpose, batch)
        return self.problem.process.fresh_steps(self.problem.steps, self.batches[batch], rng)

    @property
    def _is_small(self) -> bool:
        """Whether the ordinary paths are one batch, which is small enough to be kept."""
        size = self.paths * self.problem.steps * len(self.problem.process.start)
        return len(self.batches) == 1 and size <= MOST_KEPT

    @cached_property
    def _small_batch(self) -> Array:
        return np.array(list(self._draw(0)))

    def _variance_beyond(self, least_ratio: float, outcomes: Outcomes) -> float:
        """Estimate the variance on paths whose likelihood ratio exceeds `least_ratio`.

        It is 0 if it is only rounding.
        """
        ordinary, tail = outcomes
        if not len(tail):
            return 0.0
        ratios, mean = self._tail_ratios(len(tail)), ordinary.mean()
        variance = np.mean((ratios > least_ratio) * (tail - mean) ** 2 / ratios)
        return float(variance) if variance > (ARITHMETIC * mean) ** 2 else 0.0

    def _tail_ratios(self, wanted: int) -> Array:
        return np.hstack(list(self._ratios_of_tails.values()))[:wanted]

    def _ordinary_ratios(self, wanted: int) -> Array:
        assert self.tails is not None
        for number, batch in enumerate(self.batches):
            if batch.start < wanted and number not in self._ratios:
                rng = stream(self.seed, self.purpose, number)
                self._ratios[number] = self.tails.ordinary_ratios(len(batch), rng)
        return np.hstack(list(self._ratios.values()))[:wanted]


class PathRecord(NamedTuple):
    """The paths of a value, and each one's profit less any control variate."""

    sampling: Sampling
    outcomes: Outcomes


def stretched(own: Array, paths: int) -> Array:
    """Return `paths` samples with the mean of `own`, and nearly the same standard error.

    `own` are samples on the first few paths. The result can be added to samples on all the paths.
    The first paths get their own samples, with their distances from the mean scaled up, and the
    other paths get the mean. If `own` has more than `paths` samples, they wrap around.
    """
    distances = np.bincount(np.arange(len(own)) % paths, own - own.mean(), minlength=paths)
    return own.mean() + distances * paths / len(own)
