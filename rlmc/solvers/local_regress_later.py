"""Regress-later on designed points, with a local basis. Beyond the paper.

The points are all pairs of M factor points and L levels, and the basis is K splines times the
levels' hats. A step is then two small matrix products and a maximisation:

    α = V P  (L × K),    continuation = α E  (L × M),    V = max (reward + continuation),

where P is the least-squares projection and E holds the splines' conditional expectations.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.bellman.grid_bellman import FLOATS_PER_PAIR, GridBellman
from rlmc.bellman.levels import (
    Levels,
    check_levels,
    default_grid,
    uniform_grid,
)
from rlmc.policies.rules import TableRule
from rlmc.problems.autoregression import with_law
from rlmc.problems.problem import Problem
from rlmc.solvers.base import Fit, Solver, backwards
from rlmc.solvers.spline_design import MOST_POINTS_PER_TERM, Design, spline_design
from rlmc.support.checks import count, number, room_for, settle

# At accuracy 1. They leave a gap near 0.01% on the paper's arbitrage problem.
KNOTS = 22


@dataclass(frozen=True, kw_only=True)
class LocalRegressLater(Solver):
    """The recommended solver: linear splines, stratified points and reachable levels.

    Args:
        accuracy: scales the knots, points and levels that it picks. Double it to shrink the gap.
        knots: spline knots along the direction of the factors that matters most.
        points: factor points per step.
        levels: equally spaced levels per inventory.
    """

    accuracy: float = 1.0
    knots: int | None = None
    points: int | None = None
    levels: Levels = None

    def __post_init__(self) -> None:
        number("accuracy", self.accuracy, 0, 100, strict=True)
        settle(self, levels=check_levels(self.levels))
        for name, least in (("knots", 0), ("points", 1)):
            if getattr(self, name) is not None:
                settle(self, **{name: count(name, getattr(self, name), least)})

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        process, steps = with_law(problem.process, "Regress-later"), problem.steps
        design, grid = self._design(problem, rng)
        splines, x, projection = design.splines, design.points(), design.projection()
        bellman = GridBellman(problem, x, grid)
        tables = np.empty((steps, len(grid.nodes), len(splines.terms)))

        tables[-1] = bellman.terminal() @ projection
        law = process.law(steps - 1)
        expected = splines.expected(steps - 1, x[steps - 1], law)
        # Where the steps are small and alike, a kernel runs the whole loop below.
        done_in_one_kernel = process.homogeneous and bellman.recurse(tables, expected, projection)
        if not done_in_one_kernel:
            for n in backwards(steps, first=1):
                if not process.law(n).same_noise(law):  # points and splines follow the mean
                    law = process.law(n)
                    expected = splines.expected(n, x[n], law)
                tables[n - 1] = bellman.maximise(n, tables[n] @ expected) @ projection

        rule = TableRule(problem, (splines, grid), tables, later=True)
        decisions = (steps - 1) * len(grid.nodes) * x.shape[1]
        return Fit(rule, decisions=decisions, region=design.region())

    def _design(self, problem: Problem, rng: np.random.Generator) -> tuple[Design, Grid]:
        knots = ceil(KNOTS * self.accuracy) if self.knots is None else self.knots
        most_points = self.points or MOST_POINTS_PER_TERM * knots
        room_for(8.0 * knots * most_points, "The design", "Use fewer knots or points.")
        design = spline_design(problem, knots, self.points, rng)
        if self.levels:
            grid = uniform_grid(problem, self.levels)
        else:
            grid = default_grid(problem, self.accuracy)
        levels, terms, points = len(grid.nodes), len(design.splines.terms), len(design.offsets)
        room_for(
            float(levels) * (problem.steps * terms + FLOATS_PER_PAIR * points)
            + (problem.steps + 1.0) * design.offsets.size,
            f"{levels:,} levels, {points:,} points and {terms:,} splines",
            "Lower the accuracy.",
        )
        return design, grid
