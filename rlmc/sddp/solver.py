"""Regress-later with concave cuts in place of a grid. Beyond the paper.

At each trial inventory, the step's linear programme gives a plane above the value at every node of
the factors. A plane's coefficients are thus functions of the next factors, and their conditional
expectation is a cut of the continuation. The trial inventories are those that the policy visits,
as in stochastic dual dynamic programming (Pereira and Pinto, 1991).

Finding where the policy goes needs only a few nodes. One sweep then makes every cut anew on more.

The method is close to the conditional cuts of van Ackooij and Warin (2020).
"""

from dataclasses import dataclass, replace
from math import ceil, inf, sqrt

import numpy as np

from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.piecewise_linear import PiecewiseLinear
from rlmc.bellman.polygon import Polygon
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.sddp.cut_pool import Sheet
from rlmc.sddp.feasibility import Region, feasible_regions
from rlmc.sddp.foresight import WholePaths
from rlmc.sddp.highs import Status
from rlmc.sddp.node_design import nodes_for
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule, DeadEnd
from rlmc.solvers.base import Fit, backwards
from rlmc.solvers.refinement import MOST_ACCURACY, Bottleneck, FinerFit, RefinableSolver, Trial
from rlmc.solvers.solving import solver_on_a_grid
from rlmc.support.arrays import Array
from rlmc.support.checks import check_accuracy, count, set_frozen
from rlmc.support.progress import progress

# Rounds at accuracy 1. They leave a gap of about 0.2% on ten batteries.
ROUNDS, ROUNDS_PER_INVENTORY = 8, 0.2
# A short problem is cheap, so it gets rounds until they have made this many steps, within reason.
FEWEST_STEPS, MOST_FOR_A_SHORT_PROBLEM = 240, 24
# For the same time, 4 or 8 paths in more rounds left wider gaps.
PATHS_PER_ROUND = 16
# Up to this many rounds are added, until there are this many cuts a step for each usual round.
MOST_FURTHER_ROUNDS, ENOUGH_PER_ROUND = 100, 4
# The search has this many times fewer nodes than the sweep.
FEWER_NODES = 3
# Programmes a step that are cheap enough to solve, rather than to borrow their planes.
IN_A_ROUND, IN_THE_SWEEP = 64, 2_000
# How often a path may show that the feasible regions were incomplete.
MOST_DEAD_ENDS = 20
# `solve_to` starts at accuracy 1 for this gap, and lower for a wider one. Below the least accuracy,
# the rounds end before the policy has settled.
USUAL_GAP, LEAST_ACCURACY = 0.002, 0.55
# Doubling the accuracy makes a fit about this many times as long.
COST_OF_DOUBLING = 3


@dataclass(frozen=True, kw_only=True)
class Cuts(RefinableSolver):
    """The solver for a `LinearProblem`, whose time grows gently with the inventories.

    Args:
        accuracy: scales the rounds, and by its root the nodes. Double it to shrink the gap.
        rounds: how often it runs the policy on 16 paths, and cuts where they went.
        nodes: the most values of an autoregression's factors at a step. A chain has its states.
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
        if not isinstance(problem, LinearProblem):
            raise TypeError(
                "Cuts need a value that is concave in the inventories. Write the problem as an "
                "rlmc.LinearProblem, or leave the choice of solver to rlmc.solve(problem)."
            )
        if not problem.process.has_law:
            raise TypeError(
                "Cuts need conditional expectations over the next step, and simulated factors "
                "give none. Describe the factors as an Autoregression or a MarkovChain."
            )
        fine = nodes_for(problem, self.accuracy, self.nodes)
        coarse = nodes_for(problem, self.accuracy, self.nodes, FEWER_NODES)
        sheet, dead_ends = Sheet(problem, coarse, feasible_regions(problem)), _DeadEnds(problem)
        rounds = self.rounds or ceil(self.accuracy * _usual_rounds(problem))

        def play_round() -> None:
            x = problem.process.simulate(problem.steps, PATHS_PER_ROUND, rng)
            foreseen = None if sheet.solves else _with_foresight(sheet.rule, x)
            visited = _visited(sheet.rule, x, dead_ends) if foreseen is None else foreseen
            for n in range(problem.steps)[::-1]:
                sheet.cut(n, visited[n], IN_A_ROUND, rng)

        for _ in progress(range(rounds), "rounds"):
            play_round()
        sheet.move_to(fine)
        for n in backwards(problem.steps):
            sheet.cut(n, sheet.trials[n], IN_THE_SWEEP, rng)
        # With little randomness the paths coincide, so it goes on for as long as they find more.
        enough = inf if problem.process.is_certain(problem.steps) else ENOUGH_PER_ROUND * rounds
        for _ in progress(range(MOST_FURTHER_ROUNDS), "further rounds"):
            if (before := sheet.size) >= enough * problem.steps:
                break
            play_round()
            if sheet.size == before:
                break
        return Fit(sheet.rule, decisions=sheet.solves)

    def for_gap(self, problem: Problem, gap: float) -> "Cuts":
        """Start below accuracy 1 for a wide gap, since cuts are slow."""
        accuracy = min(max(sqrt(USUAL_GAP / gap), LEAST_ACCURACY), 1.0)
        return replace(self, accuracy=round(accuracy, 2))

    def finer(self, problem: Problem, trial: Trial) -> FinerFit | None:
        """Double the accuracy, unless the fit may already be good enough."""
        if trial.may_meet_target:
            return None
        can_double = 2 * self.accuracy <= MOST_ACCURACY
        finer = replace(self, accuracy=2 * self.accuracy) if can_double else None
        return FinerFit(Bottleneck.CUTS, finer, COST_OF_DOUBLING)


def default_linear_solver(problem: LinearProblem, accuracy: float) -> RefinableSolver:
    """Return `Cuts`, unless a small grid would solve the problem exactly."""
    return (
        solver_on_a_grid(problem, accuracy) if _suits_a_grid(problem) else Cuts(accuracy=accuracy)
    )


def _suits_a_grid(problem: LinearProblem) -> bool:
    """Whether its flows can be maximised exactly, and from every level."""
    if problem.beyond_a_grid or not isinstance(maximiser_for(problem), PiecewiseLinear | Polygon):
        return False
    if not problem.process.has_law:
        return True
    return not any(len(region.normals) for region in feasible_regions(problem))


def _usual_rounds(problem: Problem) -> float:
    usual = ROUNDS + ROUNDS_PER_INVENTORY * len(problem.capacity)
    return max(usual, min(FEWEST_STEPS / problem.steps, MOST_FOR_A_SHORT_PROBLEM))


class _DeadEnds:
    """The inventories from which a path could not go on."""

    def __init__(self, problem: LinearProblem) -> None:
        self._problem = problem
        self._met: list[States] = []
        self._cautious = False

    def regions_without(self, error: DeadEnd) -> list[Region]:
        if len(self._met) == MOST_DEAD_ENDS:
            raise error
        self._met.append(error.states)
        self._cautious |= error.is_a_clash
        by_step = {
            step: np.vstack([met.inventory for met in self._met if met.step == step])
            for step in {met.step for met in self._met}
        }
        try:
            return feasible_regions(self._problem, by_step, self._cautious)
        except ValueError:
            if self._cautious:  # whose fences are no proof that nothing is feasible
                raise error from None
            raise


def _with_foresight(rule: CutRule, x: Array) -> Array | None:
    """Before there is any cut, foresight shows where to start. That saves about three rounds."""
    whole = WholePaths(rule.problem, x, rule.regions)
    found = whole.solve()
    all_solved = (found.status == Status.SOLVED).all()
    return found.columns[:, whole.held[1:]].swapaxes(0, 1) if all_solved else None


def _visited(rule: CutRule, x: Array, dead_ends: _DeadEnds) -> Array:
    """The inventories (steps, M, q) after each step, on the paths x."""
    problem = rule.problem
    while True:
        held = [np.tile(problem.start_inventory, (x.shape[1], 1))]
        try:
            for n in range(problem.steps):
                held.append(rule.choose(States(n, x[n], held[n])).after)
            return np.array(held[1:])
        except DeadEnd as error:
            rule.regions[:] = dead_ends.regions_without(error)
