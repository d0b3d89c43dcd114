"""The martingale of a policy of cuts. Its increment at step n is

    Σⱼ innovationⱼ(Xₙ, Xₙ₊₁) × (a value at node j, for the outgoing inventory).

Node j's innovation is its interpolation weight at Xₙ₊₁, minus that weight's exact conditional
expectation. The increment's mean is therefore zero under the factors' true law, whatever the nodes
and cuts.

As a control variate, the value at a node is its lowest cut. As the upper bound's penalty it must be
linear in the inventory, so it is a weighted average of the node's cuts.
"""

from dataclasses import dataclass

import numpy as np

from rlmc.bellman.choice import Choice
from rlmc.policies.base import Martingale, Rule
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.sddp.cut_pool import CutPool
from rlmc.sddp.feasible_sets import FeasibleSet
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.subproblems import with_leading_one
from rlmc.support.arrays import Array

# All the cuts of all the nodes are evaluated at this many states at once, which bounds the memory.
STATES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class CutMartingale(Martingale):
    """The martingale that is made from the cuts in `pool`, which is the pool of `rule`."""

    rule: Rule
    pool: CutPool

    def follow(self, rule: Rule, states: States, next_factors: Array) -> tuple[Choice, Array]:
        """Let `rule` decide. Return its choice, and the increments (M,) of the control variate."""
        choice, cuts = rule.choose(states), self.pool.cuts[states.step]
        points = with_leading_one(choice.after)
        batches = np.split(points, range(STATES_AT_ONCE, len(points), STATES_AT_ONCE))
        value_at_nodes = np.hstack([(cuts @ batch.T).min(axis=1) for batch in batches]).T
        innovations = self.pool.nodes.innovations(states.step, states.factors, next_factors)
        return choice, (innovations * value_at_nodes).sum(axis=1)

    def check_serves(self, problem: Problem) -> None:
        if not isinstance(problem, LinearProblem):
            raise ValueError(
                "The martingale of a policy of cuts is valid only for a LinearProblem. Leave out "
                "the martingale, or use one that was fitted to this problem."
            )
        super().check_serves(problem)

    def penalties(self, x: Array) -> Array:
        """Return the upper bound's penalty on the paths x, as coefficients (steps, M, 1 + q).

        Step n is charged their product with (1, the outgoing inventory).

        The cuts' weights must be consistent from one step to the next, or a controller with
        foresight would profit from the disagreement. So they start as the cuts' duals at step 0,
        and each cut hands its weight on to its parents: the cuts that were binding in the
        subproblem which made it.
        """
        pool, paths = self.pool, x.shape[1]
        start = States(0, x[0, :1], pool.problem.start_inventory[None])
        first_duals = pool.solve(pool.subproblems(start)).duals_by_cut(pool.cuts[0].shape[1])
        cut_weights = first_duals.toarray().repeat(paths, axis=0)  # (M, K)
        penalties = []
        for step, (cuts, parents) in enumerate(zip(pool.cuts, pool.parents, strict=True)):
            innovations = pool.nodes.innovations(step, x[step], x[step + 1])  # (M, J)
            penalties.append(np.einsum("mj,jmd->md", innovations, cut_weights @ cuts))
            node_weights = pool.nodes.interpolation_weights(step + 1, x[step + 1])  # (M, J)
            by_cut_and_node = cut_weights[:, :, None] * node_weights[:, None]
            cut_weights = by_cut_and_node.reshape(paths, -1) @ parents
        return np.array(penalties)

    @property
    def necessary_feasible_sets(self) -> list[FeasibleSet] | None:
        """The pool's feasible sets if every feasible policy must stay in them, and otherwise None.

        Only then may the upper bound impose them. Sets with conservative cuts do not qualify, since
        they may remove feasible inventories. An autoregression's sets allow for extreme factors at
        every step, so they qualify only if one step's innovation can move the factors in every
        direction in which they vary.
        """
        process, steps = self.pool.problem.process, self.pool.problem.steps
        if any(feasible.is_conservative for feasible in self.pool.feasible_sets):
            return None
        if isinstance(process, Autoregression):
            rank = np.linalg.matrix_rank
            innovation_ranks = [rank(process.law(n).covariances).max() for n in range(steps)]
            if (innovation_ranks < rank(process.moments(steps).covariances[1:])).any():
                return None
        return self.pool.feasible_sets
