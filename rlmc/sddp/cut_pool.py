"""The cut pool: everything that SDDP has learnt about a problem's value function.

For each node j of the factors at step n + 1, the Benders cuts k bound the value from above:

    V(n + 1, node j, i) ≈ minₖ cuts[n][j, k] · (1, i).

Take any one cut from each node. Their mean, weighted by the nodes' probabilities, bounds the
expected value from above. Cut k belongs to the same trial point at every node, so the mean of those
cuts is tight there, if every node was solved from that point. These expected cuts enter the stage
subproblem of step n:

    E[V(n + 1, Xₙ₊₁, i) | Xₙ = x] ≈ minₖ Σⱼ probabilityⱼ(x) cuts[n][j, k] · (1, i).
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rlmc.policies.base import NUDGE
from rlmc.problems.dynamics import States
from rlmc.sddp.failures import require_bounded, require_feasible
from rlmc.sddp.feasible_sets import FeasibleSet
from rlmc.sddp.nodes import Nodes
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.subproblems import (
    StageSubproblems,
    SubproblemSolutions,
    ValueToGo,
    solve_subproblems,
)
from rlmc.support.arrays import Array, Indices, distinct_rows

# Inventories are nudged towards this share of their range. At exactly half there is often a kink.
NEAR_THE_MIDDLE = 0.47


@dataclass(frozen=True, eq=False)
class CutPool:
    """The Benders cuts and the feasibility cuts of every step. A fit changes its lists in place.

    Attributes:
        nodes: the values of the factors at which the Benders cuts are made.
        feasible_sets: N + 2 sets. Step n's incoming inventories must lie in set n, and its outgoing
            ones in set n + 1. This includes step N, which is the terminal reward.
        cuts: for each step n, (J, K, 1 + q): at J nodes, K cuts on the value of step n + 1. Each
            is an intercept followed by q slopes.
        parents: for each step n, a sparse matrix with a row for each cut and node of `cuts[n]`, and
            a column for each cut of `cuts[n + 1]`. Row k × J + j holds the duals that those later
            cuts had in the subproblem which made cut k at node j. The upper bound's penalty is
            weighted by these duals.
    """

    problem: LinearProblem
    nodes: Nodes
    feasible_sets: list[FeasibleSet]
    cuts: list[Array]
    parents: list[csr_array]

    @classmethod
    def empty(
        cls, problem: LinearProblem, nodes: Nodes, feasible_sets: list[FeasibleSet]
    ) -> "CutPool":
        """Return a pool with no Benders cuts."""
        width = 1 + len(problem.capacity)
        cuts = [np.empty((len(nodes.points(n + 1)), 0, width)) for n in range(problem.steps)]
        return cls(problem, nodes, feasible_sets, cuts, [csr_array((0, 0))] * problem.steps)

    def copy(self) -> "CutPool":
        """Return a pool with the same cuts, to which others can be added without changing this."""
        lists = list(self.feasible_sets), list(self.cuts), list(self.parents)
        return CutPool(self.problem, self.nodes, *lists)

    @property
    def size(self) -> int:
        """The number of Benders cuts at a node, summed over the steps."""
        return sum(cuts.shape[1] for cuts in self.cuts)

    def value_to_go(
        self, step: int, factors: Array, probabilities: Array | None = None
    ) -> ValueToGo:
        """Return the expected cuts on the next step's value, given this step's factors (M, p).

        This is where SDDP takes its conditional expectation. The result also has the feasibility
        cuts. A caller that already has the next nodes' `probabilities` (M, J) may pass them.
        """
        problem = self.problem
        next_set = self.feasible_sets[step + 1]
        feasibility = next_set.cuts_on_decisions(problem.process, step, factors)
        if step == problem.steps or not self.cuts[step].size:
            nothing = ValueToGo.of_nothing(len(factors), len(problem.capacity))
            return nothing._replace(feasibility=feasibility)
        if probabilities is None:
            probabilities = self.nodes.probabilities(step, factors)
        distinct, set_of = distinct_rows(probabilities)
        of_sets = probabilities if len(distinct) == len(set_of) else probabilities[distinct]
        expected_cuts = np.tensordot(of_sets, self.cuts[step], 1)
        return ValueToGo(expected_cuts, set_of, feasibility)

    def subproblems(self, states: States) -> StageSubproblems:
        """Return the stage subproblems at M states."""
        (step, factors, inventory), stage = states, self.problem.stage
        programmes, value_to_go = stage.programmes(step, factors), self.value_to_go(step, factors)
        subproblems = StageSubproblems(stage, step, factors, programmes, value_to_go)
        return subproblems.starting_from(inventory)

    def solve(self, subproblems: StageSubproblems) -> SubproblemSolutions:
        """Solve subproblems, and raise an error if any of them is unbounded or infeasible."""
        solutions = solve_subproblems(subproblems)
        require_bounded(subproblems, solutions.status)
        next_set = self.feasible_sets[subproblems.step + 1]
        require_feasible(self.problem, subproblems.states, solutions.status, next_set)
        return solutions

    def add(self, step: int, cuts: Array, origins: Indices, cut_duals: csr_array) -> None:
        """Add Benders cuts (J, new, 1 + q) to a step, and record their parents.

        No cut is ever dropped, because the parents of the step before refer to cuts by position.

        Args:
            origins: (J, new), where each cut came from. A number below S is one of the S
                subproblems just solved. S + r means a copy of the cut with row r in `parents`.
            cut_duals: a row for each of those S subproblems, with the duals that the cuts of
                step + 1 had in it.
        """
        of_old, later_cuts = self.parents[step], cut_duals.shape[1]
        if (origins >= cut_duals.shape[0]).any():
            cut_duals = _stacked(cut_duals, of_old, later_cuts)
        self.parents[step] = _stacked(of_old, cut_duals[origins.T.ravel()], later_cuts)
        self.cuts[step] = np.concatenate([self.cuts[step], cuts], axis=1)

    def nudged(self, step: int, inventory: Array) -> Array:
        """Return the inventories (M, q), each moved slightly towards the middle of its range.

        The value often has a kink at the inventories that a policy reaches, such as a full store.
        The duals are not unique there. Just inside, they are the slopes on the inner side. A row
        that would leave the step's feasible set is not moved.
        """
        problem, feasible = self.problem, self.feasible_sets[step]
        low, high, units = (
            problem.lowest[step],
            problem.highest[step],
            problem.stage.inventory_units,
        )
        middle = low + NEAR_THE_MIDDLE * (high - low)
        moved = inventory + NUDGE * (middle - inventory).clip(-units, units)
        is_feasible = (moved @ feasible.normals.T <= feasible.limits.min(axis=0)).all(axis=1)
        return np.where(is_feasible[:, None], moved, inventory)


def _stacked(above: csr_array, below: csr_array, columns: int) -> csr_array:
    """Return the rows of two matrices, either of which may have fewer than `columns` columns."""
    starts = np.append(above.indptr, above.indptr[-1] + below.indptr[1:])
    entries = np.append(above.data, below.data), np.append(above.indices, below.indices), starts
    return csr_array(entries, shape=(len(starts) - 1, columns))
