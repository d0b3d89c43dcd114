"""The information relaxation behind every upper bound (Brown, Smith and Sun, 2010).

Let a controller see the whole path in advance, but charge a penalty whose mean is zero under every
policy that cannot see ahead. On average that controller earns at least the optimum. The penalty is
the martingale of a fitted value, and each path is then a deterministic problem in the inventory.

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

# Paths are drawn in batches of this size, each from its own random stream. Changing the size would
# change the paths that a seed gives.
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
        """Return the relaxation, after checking a user's `paths` and `seed`."""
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
