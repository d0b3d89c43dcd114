"""Stochastic dual dynamic programming, or SDDP (Pereira and Pinto, 1991). Beyond the paper.

The value of a linear problem is concave in the inventory i, so it is the minimum of linear
functions, the Benders cuts. They take the place of an inventory grid:

    V(n, x, i) = max over u of  reward(n, x, u) + minₖ E[αₖ(Xₙ₊₁) + βₖ(Xₙ₊₁) · i′ | Xₙ = x],

where i′ is the next inventory. A forward pass runs the policy to find trial points, and a backward
pass adds a cut at each of them.

A cut's coefficients α and β are computed at a few nodes of the next factors, and interpolated
between them. Their conditional expectation is then a weighted sum over the nodes, with weights in
closed form, as in regress-later. For a Markov chain it is exact. For an autoregression the
innovation is first narrowed, to offset the variance that interpolation adds. The method is close to
the conditional cuts of van Ackooij and Warin (2020).

The main calls below `Cuts.fit` are:

    find_feasible_sets         line 2. Each of its cuts is made by `_feasibility_cut`
    ForwardPass.trial_points   line 4. It runs `CutRule`, which solves subproblems along the paths
    CutGenerator.add_cuts      line 5. It solves subproblems at the nodes, and `_benders_cuts`
                               turns their values and duals into cuts
    CutPool.value_to_go        takes the expectation for the subproblems of both passes, with the
                               weights of `Nodes.probabilities`
    solve_subproblems          takes the maximum for both passes, as a linear programme
"""

from dataclasses import dataclass, replace
from math import ceil, inf, sqrt

import numpy as np

from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.piecewise_linear import PiecewiseLinear
from rlmc.bellman.polygon import Polygon
from rlmc.problems.problem import Problem
from rlmc.sddp.backward_pass import CutGenerator
from rlmc.sddp.cut_pool import CutPool
from rlmc.sddp.feasibility import find_feasible_sets
from rlmc.sddp.forward_pass import ForwardPass
from rlmc.sddp.node_design import nodes_for
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.solvers.base import Fit, backwards
from rlmc.solvers.refinement import MOST_ACCURACY, Bottleneck, FinerFit, RefinableSolver, Trial
from rlmc.solvers.solving import solver_on_a_grid
from rlmc.support.checks import check_accuracy, count, set_frozen
from rlmc.support.progress import progress

# At accuracy 1, a fit makes ITERATIONS + ITERATIONS_PER_INVENTORY × q iterations. They leave a gap
# of about 0.2% on ten batteries.
ITERATIONS, ITERATIONS_PER_INVENTORY = 8, 0.2
# A short problem is cheap, so it gets more iterations, until iterations × steps reaches this.
FEWEST_TOTAL_STEPS = 240
# Being short raises the number of iterations no higher than this.
MOST_ITERATIONS_IF_SHORT = 24
# The paths of a forward pass. For the same time, 4 or 8 paths in more iterations left wider gaps.
FORWARD_PATHS = 16
# Finding where the policy goes needs few nodes, so line 6 uses up to this many times fewer.
COARSENING = 3
# If a step of line 5 has more subproblems than this, the nodes that can share their duals do so.
BUDGET_PER_ITERATION = 64
# The same threshold for line 7, the backward pass on the fine nodes.
BUDGET_ON_FINE_NODES = 2_000
# A pool has enough cuts if it averages this many for each step and each iteration of line 6.
ENOUGH_CUTS_PER_ITERATION = 4
# Line 8 adds at most this many iterations to a pool that does not have enough cuts.
MOST_EXTRA_ITERATIONS = 100
# `solve_to` starts at accuracy 1 for a target gap of this or less, and lower for a wider target.
GAP_AT_ACCURACY_1 = 0.002
# It starts no lower than this accuracy, below which the iterations end before the policy settles.
LEAST_ACCURACY = 0.55
# Doubling the accuracy makes a fit about this many times as long.
COST_OF_DOUBLING = 3


@dataclass(frozen=True, kw_only=True)
class Cuts(RefinableSolver):
    """Stochastic dual dynamic programming (SDDP), the solver for a `LinearProblem`.

    It needs no inventory grid, so its time grows slowly with the number of inventories.

    Args:
        accuracy: multiplies the default number of iterations, and its square root multiplies the
            default number of nodes. Double it to shrink the gap.
        rounds: the number of SDDP iterations, each a forward pass on 16 paths and a backward pass.
            More are added if these find only a few distinct cuts.
        nodes: the most values of an autoregression's factors at which a step's cuts are made. A
            number below 3 counts as 3. A Markov chain always uses all its states.
    """

    accuracy: float = 1.0
    rounds: int | None = None
    nodes: int | None = None

    gap_share = 0.9  # more paths cost far less than a better fit

    def __post_init__(self) -> None:
        check_accuracy(self.accuracy)
        for name in ("rounds", "nodes"):
            if getattr(self, name) is not None:
                set_frozen(self, **{name: count(name, getattr(self, name))})

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        """Run SDDP. The comments number its lines, as docs/linear-problems.md does."""
        problem = _require_linear(problem)
        steps = problem.steps
        iterations = self.rounds or ceil(self.accuracy * _default_iterations(problem))

        # Line 1. Discretise each step's factors into nodes: a fine set, and a coarse one.
        fine_nodes = nodes_for(problem, self.accuracy, self.nodes)
        coarse_nodes = nodes_for(problem, self.accuracy, self.nodes, COARSENING)
        # Line 2. Start the cut pool with the feasibility cuts, and with no Benders cuts.
        generator = CutGenerator(CutPool.empty(problem, coarse_nodes, find_feasible_sets(problem)))
        forward_pass = ForwardPass(problem)

        def iterate() -> None:
            # Line 3. Sample paths of the factors: (steps + 1, M, p).
            x = problem.process.simulate(steps, FORWARD_PATHS, rng)
            # Line 4, the forward pass. Solve the stage subproblems along each path, with the cuts
            # so far. Their outgoing inventories are the trial points: (steps, M, q). If a path
            # meets an infeasible subproblem, recompute the feasibility cuts and repeat the pass.
            trial_points = forward_pass.trial_points(generator.pool, x)
            # Line 5, the backward pass. Solve step n + 1's subproblem at every node, from each
            # trial point î of step n. Its value v and its duals λ give the cut v + λ · (i - î).
            for n in reversed(range(steps)):
                generator.add_cuts(n, trial_points[n], BUDGET_PER_ITERATION, rng)

        # Line 6. Repeat lines 3 to 5 on the coarse nodes.
        for _ in progress(range(iterations), "iterations"):
            iterate()

        # Line 7. Make one backward pass on the fine nodes, over all the trial points so far. If
        # these nodes differ from the coarse ones, the Benders cuts so far are discarded first.
        generator.change_nodes(fine_nodes)
        for n in backwards(steps):
            generator.add_cuts(n, generator.trial_points(n), BUDGET_ON_FINE_NODES, rng)

        # Line 8. With little randomness the paths coincide, and an iteration adds few cuts. Repeat
        # lines 3 to 5 on the fine nodes until the pool has enough cuts, or an iteration adds none.
        enough = _enough_cuts(problem, iterations)
        for _ in progress(range(MOST_EXTRA_ITERATIONS), "extra iterations"):
            size_before = generator.pool.size
            if size_before >= enough:
                break
            iterate()
            if generator.pool.size == size_before:
                break

        # Line 9. The policy solves the stage subproblem with the final cuts.
        return Fit(CutRule(generator.pool), decisions=generator.solves)

    def for_gap(self, problem: Problem, gap: float) -> "Cuts":
        """Return the solver with which `solve_to` starts, for this target gap.

        An SDDP fit is slow, so its accuracy is below 1 if the target is wide.
        """
        accuracy = min(max(sqrt(GAP_AT_ACCURACY_1 / gap), LEAST_ACCURACY), 1.0)
        return replace(self, accuracy=round(accuracy, 2))

    def finer(self, problem: Problem, trial: Trial) -> FinerFit | None:
        """Propose a fit of twice the accuracy, or None if the last fit may be good enough."""
        if trial.may_meet_target:
            return None
        can_double = 2 * self.accuracy <= MOST_ACCURACY
        finer = replace(self, accuracy=2 * self.accuracy) if can_double else None
        return FinerFit(Bottleneck.CUTS, finer, COST_OF_DOUBLING)


def default_linear_solver(problem: LinearProblem, accuracy: float) -> RefinableSolver:
    """Return a grid solver if the problem suits one, and otherwise `Cuts`."""
    if _suits_a_grid(problem):
        return solver_on_a_grid(problem, accuracy)
    return Cuts(accuracy=accuracy)


def _suits_a_grid(problem: LinearProblem) -> bool:
    """Whether the default solver should be a grid solver.

    The flows must have an exact maximiser on a grid. The problem must also need no feasibility
    cuts, unless its factors can only be simulated.
    """
    if problem.beyond_a_grid or not isinstance(maximiser_for(problem), PiecewiseLinear | Polygon):
        return False
    if not problem.process.has_law:  # `Cuts` cannot solve it
        return True
    return not any(len(feasible.normals) for feasible in find_feasible_sets(problem))


def _require_linear(problem: Problem) -> LinearProblem:
    """Return the problem if SDDP can solve it, and otherwise raise an error."""
    if not isinstance(problem, LinearProblem):
        raise TypeError(
            "Cuts needs a value that is concave in the inventories. Write the problem as an "
            "rlmc.LinearProblem, or leave the choice of solver to rlmc.solve(problem)."
        )
    if not problem.process.has_law:
        raise TypeError(
            "Cuts needs conditional expectations over the next step, and simulated factors "
            "give none. Describe the factors as an Autoregression or a MarkovChain."
        )
    return problem


def _default_iterations(problem: Problem) -> float:
    """Return the number of iterations at accuracy 1."""
    usual = ITERATIONS + ITERATIONS_PER_INVENTORY * len(problem.capacity)
    return max(usual, min(FEWEST_TOTAL_STEPS / problem.steps, MOST_ITERATIONS_IF_SHORT))


def _enough_cuts(problem: Problem, iterations: int) -> float:
    """Return the pool size that ends line 8. It is infinite for a deterministic problem."""
    if problem.process.is_certain(problem.steps):
        return inf
    return ENOUGH_CUTS_PER_ITERATION * iterations * problem.steps
