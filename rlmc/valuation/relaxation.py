"""The information relaxation behind every upper bound (Brown, Smith and Sun, 2010).

A controller who sees the whole path, and pays a penalty whose mean is zero for every policy that
does not, earns at least the optimum on average. The penalty is a martingale of the fitted value.
Each path is then a deterministic problem in the inventory.

Rogers (2007) gives this duality too. Taking the martingale from a regress-later fit is close to
what Glasserman and Yu (2004) do for options.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from rlmc.policies.base import Martingale
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.checks import check_memory, count
from rlmc.support.progress import progress
from rlmc.support.streams import Purpose, batches, stream

# Paths are drawn in batches of this size, each from its own stream. It is part of what a seed
# means.
BATCH = 256


@dataclass(frozen=True)
class Relaxation:
    """The problem of a controller who foresees each of `paths` paths, and pays the `martingale`.

    Attributes:
        martingale: the penalty, or None for plain perfect foresight.
        given: the factors (steps + 1, paths, p), if they are not to be drawn from the seed.
    """

    problem: Problem
    martingale: Martingale | None
    paths: int
    seed: int
    given: Array | None = None

    @classmethod
    def of(
        cls, problem: Problem, martingale: Martingale | None, paths: int, seed: int
    ) -> "Relaxation":
        """Make one from a user's `paths` and `seed`, which are checked."""
        paths = count("paths", paths, 2)
        check_memory(4.0 * paths, f"{paths:,} paths", "Use fewer paths.")
        return cls(problem, martingale, paths, count("seed", seed, 0))

    def batches_of_paths(self, wanted: int) -> Iterator[Array]:
        """Yield the factors (steps + 1, M, p) batch by batch, until there are `wanted` paths.

        A batch is always drawn whole, so that each path is the same however many are wanted.
        """
        needed = [batch for batch in batches(self.paths, BATCH) if batch.start < wanted]
        for number, batch in enumerate(progress(needed, "batches of paths")):
            if self.given is None:
                rng = stream(self.seed, Purpose.BOUND, number)
                yield self.problem.process.fresh_paths(self.problem.steps, batch, rng)
            else:
                yield self.given[:, batch.start : batch.stop]
