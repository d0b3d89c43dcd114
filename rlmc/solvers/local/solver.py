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
from rlmc.problems.chains import MarkovChain
from rlmc.problems.problem import Problem
from rlmc.sddp.nodes import ChainStates
from rlmc.solvers.base import Fit, Solver, backwards
from rlmc.solvers.local.coordinates import adapted_frames, pooled_frame, price_growth, value_growth
from rlmc.solvers.local.design import (
    MOST_POINTS_PER_TERM,
    Design,
    Marginal,
    certain_design,
    spline_design,
)
from rlmc.support.checks import check_memory, count, number, set_frozen

# At accuracy 1. They leave a gap near 0.01% on the paper's arbitrage problem.
KNOTS = 22
# A pilot has only to tell which way the decisions turn.
PILOT_KNOTS, PILOT_ACCURACY = 4, 0.3


@dataclass(frozen=True, kw_only=True)
class LocalRegressLater(Solver):
    """The recommended solver: linear splines, stratified points and reachable levels.

    A `MarkovChain` needs no splines, since its states are the basis.

    Args:
        accuracy: scales the knots, points and levels that it picks. Double it to shrink the gap.
        knots: spline knots along the direction of the factors that matters most.
        points: factor points per step.
        levels: equally spaced levels per inventory.
        adapt: fit the design to the problem: splines that grow with an exponential price, knots
            where rare jumps lead and, for several factors, directions that follow the decisions of
            a quick pilot fit. Without it one design serves all steps, which fits faster.
    """

    accuracy: float = 1.0
    knots: int | None = None
    points: int | None = None
    levels: Levels = None
    adapt: bool = True

    def __post_init__(self) -> None:
        number("accuracy", self.accuracy, 0, 100, strict=True)
        set_frozen(self, levels=check_levels(self.levels))
        for name, least in (("knots", 0), ("points", 1)):
            if getattr(self, name) is not None:
                set_frozen(self, **{name: count(name, getattr(self, name), least)})

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        if self.levels:
            grid = uniform_grid(problem, self.levels)
        else:
            grid = default_grid(problem, self.accuracy)
        if isinstance(problem.process, MarkovChain):
            return _fit_on_states(problem, ChainStates.of(problem.process, problem.steps), grid)
        return _fit_on(problem, self._design(problem, rng), grid, hurried=not self.adapt)

    def _design(self, problem: Problem, rng: np.random.Generator) -> Design:
        process = with_law(problem.process, "Regress-later")
        knots = ceil(KNOTS * self.accuracy) if self.knots is None else self.knots
        most_points = self.points or MOST_POINTS_PER_TERM * knots
        check_memory(8.0 * knots * most_points, "The design", "Use fewer knots or points.")
        moments = process.moments(problem.steps)
        pooled = pooled_frame(problem, moments)
        if pooled.standard.rank == 0:
            return certain_design(moments.means, pooled)
        main = Marginal(pooled.standard.from_factors[0], process.law(problem.steps // 2))
        if not self.adapt:
            return spline_design(moments.means, [pooled], main, knots, self.points, [], rng)

        of_prices = price_growth(problem, moments, pooled.standard)
        growth = value_growth(problem, of_prices, pooled)
        frames = adapted_frames(problem, moments, pooled, growth, pilot=None)
        if pooled.standard.rank > 1:
            rough = spline_design(moments.means, frames, main, PILOT_KNOTS, None, [], rng)
            pilot = _fit_on(problem, rough, default_grid(problem, PILOT_ACCURACY)).rule
            assert isinstance(pilot, TableRule)
            frames = adapted_frames(problem, moments, pooled, growth, pilot)
        along_main = pooled.standard.to_factors[:, 0]
        tails = main.tails(knots, *(g.mean(axis=0) @ along_main for g in (of_prices, growth)))
        return spline_design(moments.means, frames, main, knots, self.points, tails, rng)


def _fit_on_states(problem: Problem, states: ChainStates, grid: Grid) -> Fit:
    """A chain's states are both the points and the basis, so nothing is left to regress."""
    steps, levels, size = problem.steps, len(grid.nodes), states.size
    what = f"{levels:,} levels and {size:,} states"
    check_memory(float(levels) * size * (steps + FLOATS_PER_PAIR), what, "Lower the accuracy.")
    x = np.array(
        [np.resize(states.points(n), (size, len(problem.process.start))) for n in range(steps + 1)]
    )
    bellman = GridBellman(problem, x, grid)
    rule = TableRule(problem, (states, grid), np.empty((steps, levels, size)), later=True)
    rule.tables[-1] = bellman.terminal()
    for n in backwards(steps, first=1):
        rule.tables[n - 1] = bellman.maximise(n, rule.tables[n] @ rule.expected(n, x[n]))
    return Fit(rule, decisions=(steps - 1) * levels * size)


def _fit_on(problem: Problem, design: Design, grid: Grid, hurried: bool = False) -> Fit:
    """A `hurried` fit spends a second of compiling, once, to save milliseconds on each fit."""
    process, steps = with_law(problem.process, "Regress-later"), problem.steps
    splines, levels, points = design.splines, len(grid.nodes), len(design.z)
    check_memory(
        float(levels) * (steps * len(splines.terms) + FLOATS_PER_PAIR * points)
        + 2.0 * points * splines.centres.size,
        f"{levels:,} levels, {points:,} points and {len(splines.terms):,} splines",
        "Lower the accuracy.",
    )
    x, frames = design.points(), list(design.frames)
    bellman, tables = GridBellman(problem, x, grid), np.empty((steps, levels, len(splines.terms)))

    frame, law = frames.pop(), process.law(steps - 1)
    projection, expected = design.projection(frame), splines.expected(steps - 1, x[steps - 1], law)
    tables[-1] = bellman.terminal() @ projection
    # Where the steps are small and alike, a kernel runs the whole loop below.
    alike = process.homogeneous and not frames
    done_in_one_kernel = hurried and alike and bellman.recurse(tables, expected, projection)
    for n in () if done_in_one_kernel else backwards(steps, first=1):
        # Points and splines follow the mean, so E changes only with the frame or the noise.
        changes_frame = n not in frame.steps or n + 2 not in frame.steps
        if changes_frame or not process.law(n).same_noise(law):
            law = process.law(n)
            expected = splines.expected(n, x[n], law)
        if n not in frame.steps:
            frame = frames.pop()
            projection = design.projection(frame)
        tables[n - 1] = bellman.maximise(n, tables[n] @ expected) @ projection

    rule = TableRule(problem, (splines, grid), tables, later=True)
    return Fit(rule, decisions=(steps - 1) * levels * points, region=design.region())
