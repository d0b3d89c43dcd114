"""What every solver is, and the small steps that several share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from rlmc.policies.base import Rule
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.progress import progress

ITERATIONS = ("value", "performance")


@dataclass(frozen=True, eq=False)
class Fit:
    """What a solver returns.

    Attributes:
        rule: how to decide, such as a `GreedyRule` or a `DirectRule`.
        decisions: how many maximisations over the control the fit made.
        region: (steps, 2, p), the least and the most of each factor among the training points.
            `evaluate` warns if many decisions fall outside it.
        broken: with backward paths, the share of paths that broke at a step.
    """

    rule: Rule
    _: KW_ONLY
    decisions: int = 0
    region: Array | None = None
    broken: float | None = None


class Solver(ABC):
    """The base class of all solvers. `solve` fits a copy, so an instance can be used again."""

    @abstractmethod
    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        """Fit a rule, drawing random numbers only from `rng`. Users call `rlmc.solve`."""

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({settings})"


def backwards(steps: int, first: int = 0) -> Iterator[int]:
    """The steps from the last down to `first`, with a progress bar if they prove slow."""
    return progress(range(first, steps)[::-1], "steps")


def region_of(x: Array) -> Array:
    """The box (steps, 2, p) that holds the factor points x (steps + 1, M, p) at each decision."""
    by_factor = [x[:-1, :, d] for d in range(x.shape[2])]  # faster than reducing a middle axis
    return np.array([[own.min(axis=1), own.max(axis=1)] for own in by_factor]).T


def uniform_inventories(problem: Problem, step: int, size: int, rng: np.random.Generator) -> Array:
    """Inventories (size, q), uniform between the step's limits."""
    low, high, *_ = limits = problem.limits(step)
    drawn = low + (high - low) * rng.random((size, len(low)))
    return limits.clip(drawn) if problem.holes else drawn
