"""Adds to a grid the levels at which a problem's value jumps or bends.

A kink needs one level. A jump needs two, with a thin cell between them. One lies at the jump, on
its better side by a margin that rounding cannot undo, and the other lies just across it. A policy
then aims for the first, but settles for the jump itself if it can only just reach it.
"""

from typing import NamedTuple

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.problems.links import marks_of
from rlmc.problems.problem import Problem, once_per_problem
from rlmc.support.arrays import Array, Mask


def with_marks(problem: Problem, grid: Grid, most: int, most_kinks: int) -> Grid:
    """Return the grid with the levels of the problem's most important marks.

    They number about `most` for each inventory, of which at most `most_kinks` are for kinks. The
    jumps of the problem's own functions are added however many they are. A grid that already
    has the levels is not changed.
    """
    if not any(len(marks.level) for marks in marks_of(problem)):
        return grid
    axes = []
    for axis, (own, every) in enumerate(zip(grid.axes, marks_of(problem), strict=True)):
        marks = every.take((every.side != 0) | (np.cumsum(every.side == 0) <= most_kinks))
        needed = np.cumsum(1 + np.abs(marks.side))
        chosen = marks.take((needed <= most) | (marks.links == 0))
        same_level, beside = problem.extent.same_level[axis], problem.extent.beside[axis]
        at_jumps = jump_levels(problem)[axis].safe
        is_jump = chosen.side != 0
        levels = np.array([min(own[0], problem.lowest[:, axis].min()), own[-1]])
        for more in (  # in order of precedence
            at_jumps[_are_near(at_jumps, chosen.level[is_jump], beside + same_level)],
            (chosen.level - chosen.side * beside)[is_jump],
            chosen.level[~is_jump],
            own,
        ):
            levels = _extended(levels, more, same_level)
        axes.append(levels)
    return Grid.of(axes, grid.flips)


class JumpLevels(NamedTuple):
    """The levels of one inventory at which the value jumps, in order."""

    exact: Array
    safe: Array  # each moved onto its better side, by a margin


@once_per_problem
def jump_levels(problem: Problem) -> list[JumpLevels]:
    return [_jump_levels(problem, axis) for axis in range(len(problem.capacity))]


def without_margins(problem: Problem, grid: Grid) -> Grid:
    """Return the grid with its levels right at the jumps, as an upper bound needs them.

    A margin would charge a store that can only just reach a jump for a small share of it.
    """
    if not any(len(own.safe) for own in jump_levels(problem)):
        return grid
    axes = []
    for own, (exact, safe) in zip(grid.axes, jump_levels(problem), strict=True):
        levels, (_, on_grid, which) = own.copy(), np.intersect1d(own, safe, return_indices=True)
        levels[on_grid] = exact[which]
        levels[[0, -1]] = own[[0, -1]]
        axes.append(np.unique(levels))
    return Grid.of(axes, grid.flips)


def jumps_on(problem: Problem, grid: Grid) -> Array:
    """Return the levels of a grid of one inventory that lie at jumps, on their better sides.

    If there are any, the grid's two ends are added, since the value jumps there too.
    """
    knots, (levels,) = grid.knots[0], jump_levels(problem)
    at_jumps = knots[_are_near(knots, levels.exact, 2 * problem.slack.item())]
    return np.unique([knots[0], *at_jumps, knots[-1]]) if len(at_jumps) else at_jumps


def _jump_levels(problem: Problem, axis: int) -> JumpLevels:
    """Merge the jumps that share a level. The firmest decides on which side the margin lies.

    There is no margin if jumps of both sides are equally firm.
    """
    extent, marks = problem.extent, marks_of(problem)[axis]
    marks = marks.take(marks.side != 0)
    if not len(marks.level):
        return JumpLevels(marks.level, marks.level)
    marks = marks.take(np.argsort(marks.level))
    is_first = np.diff(marks.level, prepend=-np.inf) > extent.same_level[axis]
    side = np.sign(np.add.reduceat(marks.side * marks.firmness, np.flatnonzero(is_first)))
    firmest = marks.take(np.lexsort([marks.links, -marks.firmness, is_first.cumsum()])[is_first])
    # If only an empty store is worse off, or only a full one, the better side needs its own level.
    beside, top = extent.beside[axis], problem.capacity[axis]
    least, most = np.where(side > 0, beside, 0.0), np.where(side < 0, top - beside, top)
    exact = firmest.level.clip(least, most)
    # Each link adds to the margin, so that a move from one level ends safely past the next.
    margins = np.minimum((1 + firmest.links) * extent.margin[axis], extent.slack[axis])
    return JumpLevels(exact, exact + side * margins)


def _extended(levels: Array, more: Array, same_level: float) -> Array:
    """Return the ordered levels with those of `more` that lie between them and are not the same."""
    more = np.sort(more[(levels[0] < more) & (more < levels[-1])])
    more = more[np.diff(more, prepend=-np.inf) > same_level]
    return np.sort(np.append(levels, more[~_are_near(more, levels, same_level)]))


def _are_near(levels: Array, others: Array, distance: float) -> Mask:
    """Return a mask of the levels that lie within the distance of any of the others."""
    ordered = np.sort(others)
    return ordered.searchsorted(levels - distance) < ordered.searchsorted(
        levels + distance, "right"
    )
