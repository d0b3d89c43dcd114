"""Chooses the martingale that a valuation subtracts and that a bound charges.

A policy of cuts brings its own, and so does a regress-later policy whose expectations are exact.
For any other policy, `penalty` fits one.
"""

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.bases.regression import least_squares
from rlmc.bellman.grid_bellman import GridBellman
from rlmc.policies.base import Martingale
from rlmc.policies.policy import Policy, check_policy
from rlmc.policies.regress_later import BasisMartingale, RegressLaterRule
from rlmc.policies.regression import RegressNowRule
from rlmc.problems.problem import Problem
from rlmc.solvers.base import backwards
from rlmc.solvers.grid_discretisation import DEFAULT_PATHS
from rlmc.solvers.solving import solve
from rlmc.support.arrays import Array
from rlmc.support.streams import Purpose, stream

# The draws of the next step that estimate one conditional expectation. Their noise raises the bound
# by an amount that is inversely proportional to their number.
INNER_DRAWS = 200


def control_variate(policy: Policy, source: Policy | bool) -> Martingale | None:
    """Return the martingale that `source` names, or None. No martingale is fitted.

    `source` is the argument `martingale` of `evaluate`. True names the policy's own, which it may
    lack, and False names none. Another policy names its own, which must suit this problem.
    """
    if isinstance(source, bool):
        return policy.rule.martingale() if source else None
    check_policy(source)
    martingale = source.rule.martingale()
    if martingale is None:
        raise ValueError(
            "That policy has no martingale, which needs regress-later with closed-form "
            "expectations. Pass martingale=rlmc.solve(problem) or, if the factors are not an "
            "Autoregression, leave the argument out."
        )
    martingale.check_serves(policy.problem)
    return martingale


def penalty(policy: Policy, source: Policy | bool) -> Martingale | None:
    """Return the bound's penalty: the martingale that `source` names, or None if it is False.

    `source` is read as in `control_variate`. But if it is True and the policy has no martingale,
    the default solver is fitted to the problem to supply one.
    """
    martingale, problem = control_variate(policy, source), policy.problem
    if martingale or source is False:
        return martingale
    if problem.process.has_law:
        return solve(problem).rule.martingale()
    if problem.process.given_training_paths:
        raise TypeError(
            "The bound's penalty needs conditional expectations over the next step, and given "
            "paths have none. Pass martingale=False for the value of perfect foresight."
        )
    return NestedMartingale.fitted_to(problem)


class NestedMartingale(BasisMartingale):
    """For factors with no known law: each expectation is a mean over inner draws of the next step.

    That mean is unbiased, so the martingale's mean is still exactly zero.
    """

    is_control_variate = False  # more paths would lower the standard error at less cost

    @classmethod
    def fitted_to(cls, problem: Problem) -> "NestedMartingale":
        """Return a martingale from the default solver's fit to the problem.

        That fit is regress-now. Its values are regressed again, on the factors of their own step.
        """
        rule, steps = solve(problem).rule, problem.steps
        assert isinstance(rule, RegressNowRule)
        of_factors, grid = rule.families
        assert isinstance(grid, Grid)
        x = problem.process.simulate(steps, DEFAULT_PATHS, stream(0, Purpose.PROBE))
        bellman = GridBellman(problem, x, grid)
        coefficients = np.empty_like(rule.coefficients)
        values = bellman.terminal()
        for n in backwards(steps):
            coefficients[n] = least_squares(of_factors.values(n + 1, x[n + 1]), values)
            if n > 0:
                values = bellman.maximise(n, rule.continuation(n, x[n]).weights)
        return cls(RegressLaterRule(problem, rule.families, coefficients))

    def innovations(self, x: Array, steps: range, rng: np.random.Generator) -> Array:
        process, of_factors, found = self.rule.problem.process, self.rule.families[0], []
        for k, step in reversed(list(enumerate(steps))):  # in the order of a backward recursion
            drawn = process.next_factors(step, x[k].repeat(INNER_DRAWS, axis=0), rng)
            by_path = of_factors.values(step + 1, drawn).reshape(-1, x.shape[1], INNER_DRAWS)
            found.append(self._innovations(step, x[k + 1], by_path.mean(axis=2)))
        return np.array(found[::-1])
