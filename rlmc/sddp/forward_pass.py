"""SDDP's forward pass, which finds trial points by running the policy on sampled paths."""

from copy import copy

import numpy as np

from rlmc.problems.dynamics import States
from rlmc.sddp.cut_pool import CutPool
from rlmc.sddp.failures import DeadEnd
from rlmc.sddp.feasibility import find_feasible_sets
from rlmc.sddp.feasible_sets import FeasibleSet
from rlmc.sddp.foresight import PerfectForesight
from rlmc.sddp.highs import Status
from rlmc.sddp.nodes import Nodes, WideNodes
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.support.arrays import Array

# The paths of a forward pass. With fewer, setting up each step takes longer than solving it.
FORWARD_PATHS = 32
# This many of them are drawn through rare events, if the factors have any. The cuts would otherwise
# be loose at the inventories that follow such an event, and so misprice the protection against it.
TAIL_PATHS = 12
# The most times in one fit that the feasible sets are found again, before the fit gives up.
MOST_DEAD_ENDS = 20


class ForwardPass:
    """Makes the forward passes of one fit, and remembers the dead ends that they meet.

    A dead end is a state from which no decision is feasible. It shows that the feasible sets were
    too large, so they are found again and the pass is repeated.
    """

    def __init__(self, problem: LinearProblem) -> None:
        self._problem = problem
        self._dead_ends: list[States] = []
        self._conservative = False
        self._tails = problem.process.tails(problem.steps)

    def copy(self) -> "ForwardPass":
        """Return one that remembers the same dead ends, and meets later ones on its own."""
        other = copy(self)
        other._dead_ends = list(self._dead_ends)
        return other

    def sample(self, nodes: Nodes, rng: np.random.Generator) -> Array:
        """Draw the paths of one pass, (steps + 1, M, p). Any tail paths come last."""
        process, steps = self._problem.process, self._problem.steps
        if self._tails is None or not self._draws_tails(nodes):
            return process.simulate(steps, FORWARD_PATHS, rng)
        ordinary = process.simulate(steps, FORWARD_PATHS - TAIL_PATHS, rng)
        return np.hstack([ordinary, self._tails.draw(TAIL_PATHS, rng).x])

    def trial_points(self, pool: CutPool, x: Array) -> Array:
        """Return the outgoing inventories (steps, M, q) on the paths x (steps + 1, M, p).

        A pool with no Benders cuts has only a myopic policy. So the first pass plans with perfect
        foresight instead, if every path has such a plan. That saves about three iterations.
        """
        if pool.size == 0:
            foresight = PerfectForesight(self._problem, x, pool.feasible_sets)
            plans = foresight.solve()
            if (plans.status == Status.SOLVED).all():
                return foresight.inventories(plans.columns)[1:]
        ordinary = FORWARD_PATHS - TAIL_PATHS
        if self._draws_tails(pool.nodes) and not self._problem.process.has_finite_states:
            # Such paths may pass the extremes that the feasible sets, and the model, allow for.
            try:
                return self._simulate(CutRule(pool), x)
            except ValueError as error:
                if isinstance(error, TimeoutError):
                    raise
                x = x[:, :ordinary]
        while True:
            try:
                return self._simulate(CutRule(pool), x)
            except DeadEnd as error:
                pool.feasible_sets[:] = self._feasible_sets_without(error)

    def _draws_tails(self, nodes: Nodes) -> bool:
        """Whether there are tail paths, and nodes for the places to which they lead."""
        has_nodes = self._problem.process.has_finite_states or isinstance(nodes, WideNodes)
        return self._tails is not None and has_nodes

    def _simulate(self, rule: CutRule, x: Array) -> Array:
        inventory = np.tile(self._problem.start_inventory, (x.shape[1], 1))
        outgoing = []
        for n in range(self._problem.steps):
            inventory = rule.next_inventory(States(n, x[n], inventory))
            outgoing.append(inventory)
        return np.array(outgoing)

    def _feasible_sets_without(self, error: DeadEnd) -> list[FeasibleSet]:
        """Return feasible sets that exclude this dead end and all the earlier ones.

        Once a dead end is due to two flows that exclude each other, all later sets have
        conservative cuts, which `feasibility.py` defines.
        """
        if len(self._dead_ends) == MOST_DEAD_ENDS:
            raise error
        self._dead_ends.append(error.states)
        self._conservative |= error.is_due_to_exclusion
        by_step = {
            step: np.vstack([states.inventory for states in self._dead_ends if states.step == step])
            for step in {states.step for states in self._dead_ends}
        }
        try:
            return find_feasible_sets(self._problem, by_step, self._conservative)
        except ValueError:
            if self._conservative:  # such cuts do not prove that no policy is feasible
                raise error from None
            raise
