"""One step of a linear problem, as a linear programme for each state:

    maximise  reward + θ   subject to the stage's limits,   θ <= every cut at the next inventory.

A cut is a row of (intercept, slopes). Few bind at any state, so a programme starts with those that
are lowest nearby, and takes more only if its solution breaks one.
"""

from typing import NamedTuple

import numpy as np

from rlmc.sddp.highs import Entries, Status, solve_each, typical
from rlmc.sddp.stages import Numbers, Stage
from rlmc.support.arrays import Array, Indices, put_rows
from rlmc.support.tolerances import NEGLIGIBLE

# States that share their cuts are solved in runs of this many, each from the basis of the last.
RUN = 32
# A run's first programme has this many cuts, and some more for each inventory and each state.
FIRST_CUTS, CUTS_PER_INVENTORY, CUTS_PER_STATE = 12, 1.5, 1.0
# With fewer states to a set of cuts, copying the cuts for each is quicker than a loop over sets.
FEW_TO_A_SET = 3


class Fences(NamedTuple):
    """normals · next inventory <= limits, so that the later steps stay feasible."""

    normals: Array  # (F, q)
    limits: Array  # (M, F)


class Ahead(NamedTuple):
    """What follows the decisions at M states."""

    cuts: Array  # (sets, K, 1 + q)
    which: Indices  # (M,): each state's set of cuts
    fences: Fences

    def take(self, rows: Indices) -> "Ahead":
        fences = self.fences._replace(limits=self.fences.limits[rows])
        return Ahead(self.cuts, self.which[rows], fences)


class Solved(NamedTuple):
    status: Indices  # (M,)
    value: Array  # (M,)
    columns: Array  # (M, the stage's columns)
    duals: Array  # (M, the stage's columns and rows)
    weights: Array  # (M, K): the cuts' duals, which add up to 1


def solve_step(stage: Stage, step: int, numbers: Numbers, ahead: Ahead) -> Solved:
    """`numbers` has a row for each state, with what it holds."""
    size, (_, cuts, width) = len(ahead.which), ahead.cuts.shape
    found = Solved(
        np.zeros(size, np.int64),
        np.zeros(size),
        np.zeros(numbers.prices.shape),
        np.zeros(numbers.low.shape),
        np.zeros((size, cuts)),
    )
    unmoved = numbers.low[:, stage.held] + numbers.low[:, stage.balances]
    pending = np.lexsort([unmoved.sum(axis=1), ahead.which])  # like states become neighbours
    distance = _above_the_lowest(_heights(ahead, np.minimum(unmoved, stage.capacity)))
    per_run = min(size / len(np.unique(ahead.which)), RUN)
    taken = int(FIRST_CUTS + CUTS_PER_INVENTORY * width + CUTS_PER_STATE * per_run)
    rounding = NEGLIGIBLE * money_of(stage, numbers, ahead)
    while len(pending):
        own = ahead.take(pending)
        solved = _on_some_cuts(stage, step, numbers.take(pending), own, distance[pending], taken)
        put_rows(found, pending, solved)
        heights = _heights(own, solved.columns[:, stage.after])
        theta = (heights * solved.weights).sum(axis=1)
        broken = (solved.status == Status.SOLVED) & (heights.min(axis=1) < theta - rounding)
        near_the_answer = (heights - theta[:, None]).clip(0) - (heights < theta[:, None])
        distance[pending] = np.minimum(distance[pending], near_the_answer)
        pending, taken = pending[broken & (taken < cuts)], 2 * taken
    return found


def money_of(stage: Stage, numbers: Numbers, ahead: Ahead) -> float:
    """What a typical flow earns or, where none earns anything, what an inventory is worth."""
    earned = (numbers.prices * stage.units)[:, stage.flowing]
    return typical(
        earned[:: len(earned) // RUN + 1] if earned.any() else ahead.cuts[0, :, 1:] * stage.sizes
    )


def _heights(ahead: Ahead, inventory: Array) -> Array:
    """Each state's cuts at its own inventory: (M, K)."""
    points = np.column_stack([np.ones(len(inventory)), inventory])
    if len(ahead.cuts) * FEW_TO_A_SET > len(points):
        return (ahead.cuts[ahead.which] @ points[:, :, None])[..., 0]
    heights = np.empty((len(points), ahead.cuts.shape[1]))
    for which, cuts in enumerate(ahead.cuts):
        heights[ahead.which == which] = points[ahead.which == which] @ cuts.T
    return heights


def _above_the_lowest(heights: Array) -> Array:
    return heights - heights.min(axis=1, keepdims=True)


def _on_some_cuts(
    stage: Stage, step: int, numbers: Numbers, ahead: Ahead, distance: Array, taken: int
) -> Solved:
    """Each run takes the cuts that are least distant from any of its states."""
    size, columns = numbers.prices.shape
    place_in_set = np.arange(size) - ahead.which.searchsorted(ahead.which)
    begins = place_in_set % RUN == 0
    run, starts = begins.cumsum() - 1, np.flatnonzero(begins)
    taken = min(taken, distance.shape[1])
    chosen = np.minimum.reduceat(distance, starts).argpartition(taken - 1, axis=1)[:, :taken]
    cuts = ahead.cuts[ahead.which[starts, None], chosen]  # (runs, taken, 1 + q)

    # θ is the last column, and the fences and the cuts are the last rows.
    above = np.hstack([ahead.fences.limits, cuts[run, :, 0]])
    free, nothing_below = np.full((size, 1), np.inf), np.full(above.shape, -np.inf)
    prices = np.column_stack([numbers.prices, np.ones(size)])
    low = np.hstack([numbers.low[:, :columns], -free, numbers.low[:, columns:], nothing_below])
    high = np.hstack([numbers.high[:, :columns], free, numbers.high[:, columns:], above])
    money = money_of(stage, numbers, ahead)
    matrix = _with_cuts(fenced(stage, step, ahead.fences.normals), stage, cuts[..., 1:])
    found = solve_each(matrix, np.append(stage.units, money), prices, low, high, run, money, taken)

    weights = np.zeros(distance.shape)
    np.put_along_axis(weights, chosen[run], found.duals[:, -taken:].clip(0), axis=1)
    return Solved(
        status=found.status,
        value=(found.columns * prices).sum(axis=1) + numbers.constant,
        columns=found.columns[:, :columns],
        duals=np.delete(found.duals, columns, axis=1)[:, : numbers.low.shape[1]],
        weights=weights,
    )


def fenced(stage: Stage, step: int, normals: Array) -> Array:
    """The stage's matrix, with a row for each fence."""
    rows = np.zeros((len(normals), stage.columns))
    rows[:, stage.after] = normals
    return np.vstack([stage.matrix(step), rows])


def _with_cuts(matrix: Array, stage: Stage, slopes: Array) -> Entries:
    """With the rows θ - slopes · next inventory, for slopes (runs, K, q)."""
    (runs, cuts, q), fixed = slopes.shape, Entries.of(matrix)
    values = np.concatenate([-slopes, np.ones((runs, cuts, 1))], axis=2).reshape(runs, -1)
    return Entries(
        row=np.append(fixed.row, len(matrix) + np.arange(cuts).repeat(q + 1)),
        column=np.append(fixed.column, np.tile(stage.after.start + np.arange(q + 1), cuts)),
        value=np.hstack([fixed.value.repeat(runs, axis=0), values]),
    )
