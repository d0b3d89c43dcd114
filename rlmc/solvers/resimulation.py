"""Performance iteration: the profit that the rule fitted so far realises on the training paths.

Regressing realised profits is the idea of Longstaff and Schwartz (2001).
"""

import numpy as np

from rlmc.bellman import quadratic
from rlmc.bellman.choice import Choice, Continuation
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.maximiser import ExactMaximiser
from rlmc.policies.base import Rule
from rlmc.policies.regression import NextInventoryRule
from rlmc.problems.dynamics import States
from rlmc.support.arrays import Array, Indices
from rlmc.support.checks import check_memory


class Resimulation:
    """Follows a rule along the factor paths x (steps + 1, M, p).

    A state is given as an inventory and the index of a path. Several states may share a path.

    Attributes:
        decisions: the number of maximisations over the control so far.
    """

    def __init__(self, rule: Rule, x: Array) -> None:
        self.rule = rule
        self.problem = rule.problem
        self.x = x
        self.all_paths = np.arange(x.shape[1])
        self.decisions = 0

    def add_step(self, step: int) -> None:
        """Note that `step` has just been fitted. Subclasses fill their caches here."""

    def choose(self, step: int, inventory: Array, paths: Indices) -> Choice:
        """Return the rule's decisions at `step`, for inventories (S, q) on the paths (S,)."""
        self.decisions += len(paths)
        return self._choose(States(step, self.x[step].take(paths, axis=0), inventory), paths)

    def profit(self, first: int, inventory: Array, paths: Indices) -> Array:
        """Return what each state earns from step `first` to the end, terminal reward included."""
        total = np.zeros(len(paths))
        for step in range(first, self.problem.steps):
            choice = self.choose(step, inventory, paths)
            total, inventory = total + choice.reward, choice.after
        return total + self.problem.dynamics.terminal_reward(self.x[-1, paths], inventory)

    def _choose(self, states: States, paths: Indices) -> Choice:
        return self.rule.choose(states)


class CachedResimulation(Resimulation):
    """Resimulation that computes each step's continuation value on the paths only once.

    That is possible because the factor paths stay the same while the inventories change.
    """

    rule: NextInventoryRule

    def __init__(self, rule: NextInventoryRule, x: Array) -> None:
        super().__init__(rule, x)
        shape = (self.problem.steps, rule.weights_per_state, x.shape[1])
        check_memory(3.0 * np.prod(shape), "Resimulating every path", "Use fewer paths.")
        self._weights = np.empty(shape)

    def add_step(self, step: int) -> None:
        self._weights[step] = self.rule.continuation(step, self.x[step]).weights

    def _choose(self, states: States, paths: Indices) -> Choice:
        family = self.rule.inventory_family(states.step + 1)
        continuation = Continuation(family, self._weights[states.step], paths)
        return maximiser_for(self.problem).choose(states, continuation)


class CompiledResimulation(CachedResimulation):
    """Resimulation in one compiled loop, for one additive inventory with a quadratic value.

    The candidate controls' rewards and moves are cached too, so the loop needs none of the
    problem's Python functions. That makes the N²/2 decisions on each path affordable. The paths
    that are given to `profit` must be distinct and sorted.
    """

    def __init__(self, rule: NextInventoryRule, x: Array) -> None:
        super().__init__(rule, x)
        problem, (rewards, moves) = self.problem, self._candidates_on_paths(0)
        self._prepared = quadratic.ResimulationData(
            weights=self._weights,
            rewards=np.empty((problem.steps, *rewards.shape)),
            moves=np.empty((problem.steps, *moves.shape)),
            lowest=problem.lowest.ravel(),
            highest=problem.highest.ravel(),
            slack=problem.slack.item(),
            variable=quadratic.ScaledVariable.of(rule.families[1]),
            continuous=maximiser_for(problem).continuous,
        )

    def add_step(self, step: int) -> None:
        super().add_step(step)
        self._prepared.rewards[step], self._prepared.moves[step] = self._candidates_on_paths(step)

    def profit(self, first: int, inventory: Array, paths: Indices) -> Array:
        held = inventory.copy()
        total = quadratic.follow(self._prepared, first, paths, held.ravel())
        if total.min() == -np.inf:
            return super().profit(first, inventory, paths)  # raises an error that names the state
        self.decisions += (self.problem.steps - first) * len(paths)
        return total + self.problem.dynamics.terminal_reward(self.x[-1, paths], held)

    def _candidates_on_paths(self, step: int) -> tuple[Array, Array]:
        """Return the candidate controls' rewards (B, M) and moves (B, M or 1) at `step`."""
        any_inventory = self.problem.start_inventory[None]
        candidates = self.problem.dynamics.candidates(States(step, self.x[step], any_inventory))
        return candidates.rewards, candidates.moves[..., 0]


def resimulation(rule: NextInventoryRule, x: Array) -> Resimulation:
    """Return the fastest kind of resimulation that applies to the rule and its problem."""
    problem = rule.problem
    exact = isinstance(maximiser_for(problem), ExactMaximiser) and not problem.holes
    if exact and problem.additive and quadratic.is_quadratic(rule.families[1], variables=1):
        return CompiledResimulation(rule, x)
    return CachedResimulation(rule, x)
