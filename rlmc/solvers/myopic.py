"""The myopic policy, a baseline: the greedy rule with a continuation value of zero."""

from dataclasses import dataclass

import numpy as np

from rlmc.bases.polynomials import Monomials
from rlmc.policies.regression import RegressNowRule
from rlmc.problems.problem import Problem
from rlmc.solvers.base import Fit, Solver


@dataclass(frozen=True)
class Myopic(Solver):
    """Take the best reward now, and ignore the future and the terminal reward."""

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        p = len(problem.process.start)
        constant = Monomials(np.zeros((1, p), np.int64), np.zeros(p), np.ones(p))
        of_inventory = Monomials.quadratic(0 * problem.capacity, problem.capacity)
        zeros = np.zeros((problem.steps, len(of_inventory.powers), 1))
        return Fit(RegressNowRule(problem, (constant, of_inventory), zeros))
