"""The myopic policy:  u = argmax f."""

from dataclasses import dataclass

import numpy as np

from rlmc._families import Monomials
from rlmc._policy import Continuation
from rlmc._problem import Problem
from rlmc._solvers.base import Fit, Solver


@dataclass(frozen=True)
class Myopic(Solver):
    """Take the best reward now, and ignore the future and the terminal reward."""

    def _fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        p = len(problem.process.start)
        constant = Monomials(np.zeros((1, p), int), np.zeros(p), np.ones(p))
        levels = Monomials.quadratic(0 * problem.capacity, problem.capacity)
        tables = np.zeros((problem.steps, len(levels.powers), 1))
        return Fit(Continuation(problem, (constant, levels), tables, later=False), decisions=0)
