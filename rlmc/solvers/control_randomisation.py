"""Control randomisation (the paper's Algorithm 2, after Kharroubi, Langrené and Pham, 2014).

E[V(n+1, X', I') | x, i, u] ≈ Σₖ αₖ φₖ(x, i, u)  along paths driven by a random control
"""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from rlmc.bases.basis import Basis, Variables, bind, check_basis
from rlmc.bases.polynomials import Polynomials
from rlmc.bases.regression import fit_products
from rlmc.bellman.choice import Continuation
from rlmc.bellman.finite import FiniteSet
from rlmc.bellman.kinds import maximiser_for
from rlmc.policies.regression import RandomisedControlRule
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.solvers.base import ITERATIONS, Fit, Solver, backwards, region_of, uniform_inventories
from rlmc.solvers.resimulation import Resimulation
from rlmc.support.arrays import Array
from rlmc.support.checks import check_memory, count, number, one_of, set_frozen

# After this many draws that were not admissible, a state takes its myopic control instead.
MOST_DRAWS = 12
# Besides the paths, a regression needs about this many floats for each path and variable.
FLOATS_PER_VARIABLE = 200.0


class RandomisedPaths(NamedTuple):
    """Training paths of the inventory, and the random controls that drove them."""

    inventory: Array  # (steps + 1, M, q)
    control: Array  # (steps, M, q')


@dataclass(frozen=True)
class ControlRandomisation(Solver):
    """Regress-now with the control as a regressor. It only needs to simulate the factors.

    Args:
        basis: functions of the factors, the inventory and the control.
        paths: simulated training paths; their inventories start uniformly.
        iteration: "value" regresses the fitted value, "performance" the realised profit.
        runs: the first run draws the control uniformly among the admissible ones. Each further
            run mixes such controls with those of the policy that the run before has fitted.
        explore: in those further runs, the probability of a uniform control, not the policy's.
    """

    basis: Basis = Polynomials()
    _: KW_ONLY
    paths: int = 10_000
    iteration: str = "value"
    runs: int = 1
    explore: float = 0.5

    def __post_init__(self) -> None:
        check_basis(self.basis)
        one_of("iteration", self.iteration, ITERATIONS)
        number("explore", self.explore, 0, 1, strict=True)
        set_frozen(self, paths=count("paths", self.paths), runs=count("runs", self.runs))

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        """Run Algorithm 2, once for each of the `runs`. The comments give its line numbers."""
        width = len(problem.process.start) + len(problem.capacity) + len(problem.controls.names)
        check_memory(
            (problem.steps + FLOATS_PER_VARIABLE) * self.paths * width,
            f"{self.paths:,} paths of {problem.steps:,} steps",
            "Use fewer paths.",
        )
        x = problem.process.simulate(problem.steps, self.paths, rng)
        rule, decisions = self._backward_pass(problem, x, self._forward_pass(problem, x, None, rng))
        for _ in range(self.runs - 1):
            paths = self._forward_pass(problem, x, rule, rng)
            rule, in_backward_pass = self._backward_pass(problem, x, paths)
            decisions += problem.steps * self.paths + in_backward_pass
        return Fit(rule, decisions=decisions, region=region_of(x))

    def _forward_pass(
        self,
        problem: Problem,
        x: Array,
        guide: RandomisedControlRule | None,
        rng: np.random.Generator,
    ) -> RandomisedPaths:
        """Line 1. Return inventory paths that are driven by random controls.

        If a `guide` rule is given, each control is instead the guide's with probability 1 -
        `explore`.
        """
        inventory = np.empty((problem.steps + 1, self.paths, len(problem.capacity)))
        control = np.empty((problem.steps, self.paths, len(problem.controls.names)))
        inventory[0] = uniform_inventories(problem, 0, self.paths, rng)
        for n in range(problem.steps):
            states = States(n, x[n], inventory[n])
            control[n], inventory[n + 1] = _random_control(problem, states, rng)
            if guide is not None:
                choice = guide.choose(states)
                follows = rng.random((self.paths, 1)) >= self.explore
                np.copyto(control[n], choice.control, where=follows)
                np.copyto(inventory[n + 1], choice.after, where=follows)
        return RandomisedPaths(inventory, control)

    def _backward_pass(
        self, problem: Problem, x: Array, paths: RandomisedPaths
    ) -> tuple[RandomisedControlRule, int]:
        """Return the rule that is fitted on these paths, and how many decisions that took."""
        steps, (inventory, control) = problem.steps, paths
        controls = Variables.measured(problem.controls.names, control)
        basis = bind(self.basis, problem, x, Variables.inventory_of(problem), controls)
        of_factors, of_inventory, of_control = basis.families
        alpha = basis.zero_coefficients(steps)
        rule = RandomisedControlRule(problem, basis.families, alpha)  # it shares `alpha`
        resimulator = Resimulation(rule, x) if self.iteration == "performance" else None
        # Only the products of inventory function j and control function u that are used are formed.
        used, product_of_term = np.unique(basis.terms[:, 1:], axis=0, return_inverse=True)
        j, u = used.T
        terms = np.column_stack([basis.terms[:, 0], product_of_term])

        # Line 2. The last step's value is the terminal reward.
        value = problem.dynamics.terminal_reward(x[steps], inventory[steps])
        for n in backwards(steps):  # Line 3.
            # Line 4. Regress the value at step n + 1 on the state and the control at step n.
            products = of_inventory.values(n, inventory[n])[j] * of_control.values(n, control[n])[u]
            alpha[n, u, j] = fit_products(of_factors.values(n, x[n]), products, terms, value)
            if n == 0:
                break  # no regression needs the values at step 0
            if resimulator is None:
                # Lines 5 and 6, value iteration. Maximise reward + the fit over the control.
                value = rule.choose(States(n, x[n], inventory[n])).value
            else:
                # Lines 7 to 9, performance iteration. Follow the fitted controls to the end.
                value = resimulator.profit(n, inventory[n], resimulator.all_paths)
        return rule, resimulator.decisions if resimulator else (steps - 1) * self.paths


def _random_control(
    problem: Problem, states: States, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return a uniformly drawn admissible control (S, q') and its next inventory (S, q)."""
    maximiser = maximiser_for(problem)
    if not isinstance(maximiser, FiniteSet):
        return _draw_from_the_box(problem, states, rng)
    # Give each admissible control a random score in place of its reward, and take the best.
    candidates = problem.dynamics.candidates(states)
    scores = np.where(candidates.rewards == -np.inf, -np.inf, rng.random(candidates.rewards.shape))
    choice = maximiser.choose_from(
        candidates._replace(rewards=scores), states, Continuation.zero(states)
    )
    return choice.control, choice.after


def _draw_from_the_box(
    problem: Problem, states: States, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Do as `_random_control` for continuous controls, by rejection sampling from their box.

    A state whose `MOST_DRAWS` draws are all rejected takes its myopic control.
    """
    limits, width = problem.limits(states.step + 1), len(problem.controls.names)
    control, after = np.empty((len(states.inventory), width)), np.empty_like(states.inventory)
    pending = np.arange(len(control))
    for _ in range(MOST_DRAWS):
        some = states.take(pending)
        low, *_, high = problem.dynamics.breakpoints(some)
        control[pending] = low + (high - low) * rng.random((len(pending), width))
        _, (move,), (reward,) = problem.dynamics.effects_of(some, control[pending][None])
        after[pending] = some.inventory + move
        pending = pending[(limits.overshoot(after[pending]) > 0) | (reward == -np.inf)]
        if not len(pending):
            return control, limits.clip(after)
    some = states.take(pending)
    myopic = maximiser_for(problem).choose(some, Continuation.zero(some))
    control[pending], after[pending] = myopic.control, myopic.after
    return control, limits.clip(after)
