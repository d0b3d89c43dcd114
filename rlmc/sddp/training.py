"""The passes of one SDDP fit, and the record from which a later fit can carry on.

The comments number the lines of the algorithm, as `Cuts.fit` and docs/linear-problems.md do.
"""

from copy import deepcopy
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from rlmc.sddp.backward_pass import CutGenerator
from rlmc.sddp.clock import FitClock
from rlmc.sddp.cut_pool import CutPool
from rlmc.sddp.forward_pass import FORWARD_PATHS, ForwardPass
from rlmc.sddp.nodes import Nodes
from rlmc.sddp.rule import CutRule
from rlmc.solvers.base import Fit
from rlmc.support.arrays import Array
from rlmc.support.deadline import working_time
from rlmc.support.progress import progress

# If a step of line 5 has more subproblems than this, the nodes that can share their duals do so.
BUDGET_PER_ITERATION = 128
# The same threshold for line 7, the backward pass over all the trial points.
BUDGET_ON_ALL_POINTS = 2_000
# However short the time, a step of line 5 keeps enough trial points for this many subproblems. So
# only a chain with hundreds of states ever loses any.
FEWEST_SUBPROBLEMS = 5_000
# Line 8 adds at most this many iterations to a pool that does not have enough cuts.
MOST_EXTRA_ITERATIONS = 100


class Checkpoint(NamedTuple):
    """Where a fit ended. A fit that carries on from it changes none of it."""

    pool: CutPool
    trial_points: list[Array]  # for each step, (T, q)
    forward_pass: ForwardPass
    rng: np.random.Generator
    clock: FitClock
    iterations: int
    solves: int

    def __deepcopy__(self, memo: object) -> Self:
        """`solve` copies its solver, which must not copy the problem."""
        return self


class TrainedRule(CutRule):
    """A rule that was fitted in this process, and so has its `checkpoint`. A file does not."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__(checkpoint.pool)
        self.checkpoint = checkpoint


class Training:
    """A fit in progress. It stops early if the clock requires it, after at least one iteration."""

    def __init__(self, start: Checkpoint) -> None:
        self._generator = CutGenerator(start.pool.copy(), start.trial_points, start.solves)
        self._forward_pass = start.forward_pass.copy()
        self._rng, self._clock = deepcopy(start.rng), start.clock.restarted()
        self._iterations = start.iterations

    @classmethod
    def of(cls, pool: CutPool, rng: np.random.Generator) -> "Training":
        """Start from a pool that has no Benders cuts."""
        problem = pool.problem
        no_points = [np.empty((0, len(problem.capacity)))] * problem.steps
        return cls(Checkpoint(pool, no_points, ForwardPass(problem), rng, FitClock(), 0, 0))

    def iterate(self, iterations: int, last_nodes: Nodes | None = None) -> None:
        """Make that many iterations. Leave time for `cut_again` on `last_nodes`, if it follows."""
        per_iteration = 0.0 if last_nodes is None else self._cost_of(last_nodes)
        for _ in progress(range(iterations), "iterations"):
            backward_passes = 1 + per_iteration * (self._iterations + 1)
            if self._iterations and not self._clock.allows(1, backward_passes):
                return
            self._iterate_once()

    def cut_again(self, nodes: Nodes) -> None:
        """Make a backward pass on these nodes, over all the trial points so far.

        If the nodes differ from the pool's, the Benders cuts so far are discarded first. Nothing is
        done if there is no time even for the trial points of one iteration.
        """
        generator, cost = self._generator, self._cost_of(nodes)
        if not self._clock.allows(0, cost):
            return
        generator.change_nodes(nodes)
        self._clock.backward *= cost
        for n, trial_points in self._clock.thinned(generator.trial_points(), FORWARD_PATHS):
            generator.add_cuts(n, trial_points, BUDGET_ON_ALL_POINTS, self._rng)

    def iterate_until(self, enough_cuts: float) -> None:
        """Iterate until the pool has that many cuts, or an iteration adds none."""
        pool = self._generator.pool
        for _ in progress(range(MOST_EXTRA_ITERATIONS), "extra iterations"):
            size_before = pool.size
            if size_before >= enough_cuts or not self._clock.allows(1, 1):
                return
            self._iterate_once()
            if pool.size == size_before:
                return

    def fit(self) -> Fit:
        """Return the rule that has the cuts so far."""
        generator = self._generator
        checkpoint = Checkpoint(
            pool=generator.pool,
            trial_points=generator.trial_points(),
            forward_pass=self._forward_pass,
            rng=self._rng,
            clock=self._clock,
            iterations=self._iterations,
            solves=generator.solves,
        )
        return Fit(TrainedRule(checkpoint), decisions=generator.solves)

    def _iterate_once(self) -> None:
        generator, started = self._generator, working_time()
        # Line 3. Sample paths of the factors: (steps + 1, M, p).
        x = self._forward_pass.sample(generator.pool.nodes, self._rng)
        # Line 4, the forward pass. Solve the stage subproblems along each path, with the cuts so
        # far. Their outgoing inventories are the trial points: (steps, M, q). If a path meets an
        # infeasible subproblem, recompute the feasibility cuts and repeat the pass.
        trial_points = self._forward_pass.trial_points(generator.pool, x)
        turned = working_time()
        # Line 5, the backward pass. Solve step n + 1's subproblem at every node, from each trial
        # point î of step n. Its value v and its duals λ give the cut v + λ · (i - î).
        fewest = ceil(
            FEWEST_SUBPROBLEMS * len(trial_points) / generator.pool.nodes.total(len(x) - 1)
        )
        for n, points in self._clock.thinned(list(trial_points), fewest):
            generator.add_cuts(n, points, BUDGET_PER_ITERATION, self._rng)
        self._iterations += 1
        self._clock.record(forward=turned - started, backward=working_time() - turned)

    def _cost_of(self, nodes: Nodes) -> float:
        """Return how many times as long a backward pass takes on these nodes as on the pool's."""
        pool = self._generator.pool
        return nodes.total(pool.problem.steps) / pool.nodes.total(pool.problem.steps)
