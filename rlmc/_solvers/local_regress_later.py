"""Regress-later on designed points, with a local basis. Beyond the paper.

The points are all pairs of M factor points and L levels, and the basis is K splines times the
levels' hats. A step is then two small matrix products and a maximisation:

    α = V P  (L × K),    continuation = α E  (L × M),    V = max (reward + continuation),

where P is the least-squares projection and E holds the splines' conditional expectations.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from rlmc._design import factor_design, level_design
from rlmc._lattice import Lattice
from rlmc._levels import Levels, check_levels, uniform
from rlmc._policy import Continuation
from rlmc._problem import Problem
from rlmc._processes import with_law
from rlmc._solvers.base import Fit, Solver
from rlmc.support.checks import count, number, room_for, settle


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

    def _fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        process, steps = with_law(problem.process, "Regress-later"), problem.steps
        knots = ceil(22 * self.accuracy) if self.knots is None else self.knots
        room_for(
            8.0 * knots * (self.points or 32 * knots), "The design", "Use fewer knots or points."
        )
        design = factor_design(problem, knots, self.points, rng)
        grid = (
            uniform(problem, self.levels) if self.levels else level_design(problem, self.accuracy)
        )
        splines, size, (points, p) = design.splines, len(grid.nodes), design.offsets.shape
        room_for(
            float(size) * (steps * len(splines.terms) + 12 * points) + (steps + 1.0) * points * p,
            f"{size:,} levels, {points:,} points and {len(splines.terms):,} splines",
            "Lower the accuracy.",
        )
        x = splines.centres[:, None] + design.offsets
        scaled = splines.values(steps, x[steps]) * np.sqrt(design.weights)
        projection = np.linalg.pinv(scaled, rcond=1e-9) * np.sqrt(design.weights)[:, None]
        tables, lattice = np.empty((steps, size, len(scaled))), Lattice(problem, grid, x)

        tables[-1] = lattice.terminal() @ projection
        filled, last = steps - 1, None
        for n in lattice.steps():
            if not 0 < n <= filled:  # a kernel may have run on through several steps
                continue
            law = process._law(n)
            if last is None or not law.same_noise(last):
                expected, last = splines.expected(n, x[n], law), law
            filled = lattice.regress(n, tables, expected, projection, run=process._homogeneous)

        box = splines.centres[:-1, None] + [design.offsets.min(axis=0), design.offsets.max(axis=0)]
        return Fit(
            Continuation(problem, (splines, grid), tables, True), (steps - 1) * size * points, box
        )
