"""Adds to a grid the levels at which a problem's value jumps or bends.

A kink needs one level. A jump needs two, with a thin cell between them. One lies at the jump, on
its better side by a margin that rounding cannot undo, and the other lies just across it. A policy
then aims for the first, and a store that can only just reach the jump still counts as doing so.
"""

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.problems.links import Marks, marks_of
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array, Mask

# With several inventories, marks may add as many levels as an axis has, or at least this many.
FEWEST_ON_SEVERAL_AXES = 24


def with_marks(problem: Problem, grid: Grid, most: int) -> Grid:
    """Return the grid with the levels of the problem's most important marks.

    With one inventory they number about `most`. The jumps of the problem's own functions are
    added however many they are. A grid that already has the levels is not changed.
    """
    if not any(len(marks.level) for marks in marks_of(problem)):
        return grid
    axes = []
    for axis, (own, marks) in enumerate(zip(grid.axes, marks_of(problem), strict=True)):
        room = most if len(grid.sizes) == 1 else max(len(own), FEWEST_ON_SEVERAL_AXES)
        needed = np.cumsum(1 + np.abs(marks.side))
        chosen = marks.take((needed <= room) | (marks.links == 0))
        same_level, beside = problem.extent.same_level[axis], problem.extent.beside[axis]
        at_jumps = jump_levels(problem, axis)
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


def jump_levels(problem: Problem, axis: int) -> Array:
    """Return, in order, the levels of one inventory that lie on the better sides of its jumps.

    If jumps of both sides share a level, the firmest decides on which side its margin lies. There
    is no margin if they are equally firm.
    """
    extent, marks = problem.extent, marks_of(problem)[axis]
    marks = _in_order(marks.take(marks.side != 0))
    if not len(marks.level):
        return marks.level
    firsts = np.flatnonzero(np.diff(marks.level, prepend=-np.inf) > extent.same_level[axis])
    side = np.sign(np.add.reduceat(marks.side * marks.firmness, firsts))
    group = np.searchsorted(firsts, np.arange(len(marks.level)), "right")
    firmest = np.lexsort([marks.links, -marks.firmness, group])[firsts]
    levels = marks.level[firmest] + side * extent.margin[axis]
    # If only an empty store is worse off, or only a full one, the better side needs its own level.
    beside, top = extent.beside[axis], problem.capacity[axis]
    levels = np.where(side > 0, np.maximum(levels, beside), levels)
    return np.where(side < 0, np.minimum(levels, top - beside), levels)


def _in_order(marks: Marks) -> Marks:
    return marks.take(np.argsort(marks.level))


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
