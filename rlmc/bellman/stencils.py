"""A Bellman step on a grid, whose critical points are found once for all factor points.

If the moves do not depend on the factors, neither do the controls among which the best must be.
Each such *critical point* has a position among the candidate controls, and a *stencil*: the nodes
of the next grid, with their shares, that interpolate at its next inventory. At each factor point,

    value[level] = max over the level's critical points of
                   reward(position) + Σ share · continuation[node].

The stencils serve many steps, for as long as the moves and the limits stay the same.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.bellman.choice import CriticalPoints, Position
from rlmc.support.arrays import Array, Indices
from rlmc.support.compiled import inline, kernel
from rlmc.support.threads import in_parts
from rlmc.support.tolerances import ROUNDING

# If there are at most this many distinct positions, their rewards are computed once for all levels.
MOST_TABULATED = 512
# If levels average more critical points than this, as with two inventories, the critical points are
# merged into runs. Such a problem can afford so few factor points that a loop over them at a single
# level is too short to vectorise.
MANY_CRITICAL_POINTS = 8
# A run covers up to about this many values: its levels times the factor points.
VALUES_PER_RUN = 1024
# Positions are rounded to multiples of this, so that rounding errors do not tell equal ones apart.
GRAIN = 2.0**-40


class StencilRuns(NamedTuple):
    """The critical points of all levels, grouped into runs so that the inner loops are long.

    A run is one position at consecutive levels, whose stencil shifts by one node from each level to
    the next. The levels are divided into blocks of `longest`, and no run leaves its block.
    """

    starts: Indices  # (blocks + 1,): each block's first run
    level: Indices  # (runs,): each run's first level
    length: Indices  # (runs,): its number of levels
    position: Indices  # (runs,): an index into `along` and `across`
    nodes: Indices  # (runs, q + 1): the stencil at its first level, with any unused nodes last
    shares: Array  # (runs, q + 1): the interpolation weights of those nodes
    along: Array  # the positions, as in `Position`
    across: Array
    longest: int  # the number of levels in a block
    tabulated: bool  # whether each position's rewards are computed once, for all levels


class Stencils:
    """A `PreparedStep` that keeps the stencils of its critical points.

    Args:
        critical_points: those of every level.
        next_grid: the grid on which the continuation value will be given.
        points: the number of factor points, M.
        same_rewards: whether a position earns the same reward at every level.
    """

    def __init__(
        self, critical_points: CriticalPoints, next_grid: Grid, points: int, same_rewards: bool
    ) -> None:
        self.work = len(critical_points.state) * points
        runs = _one_run_each(critical_points, next_grid, same_rewards)
        if runs.tabulated and len(runs.level) > MANY_CRITICAL_POINTS * len(next_grid.nodes):
            # Each position's rewards are copied once for each level of the longest run. Keep that
            # copying to a quarter of the work of the maximisation itself.
            affordable = len(runs.level) // (4 * len(runs.along))
            runs = _merged(runs, longest=max(min(VALUES_PER_RUN // points, affordable), 1))
        self._runs = runs

    def maximise(self, rewards: Array, continuation: Array) -> Array:
        """Return the values (L, M), from rewards (B, L or 1, M) and continuation values (L, M)."""
        values = np.empty_like(continuation)
        fill = partial(_maximise, self._runs, rewards, continuation, values)
        in_parts(fill, len(self._runs.starts) - 1, self.work)
        return values


def _one_run_each(
    critical_points: CriticalPoints, next_grid: Grid, same_rewards: bool
) -> StencilRuns:
    """Return a run of length 1 for each critical point."""
    nodes, shares = next_grid.stencil(0, critical_points.after)
    _drop_negligible(nodes, shares)
    positions, which = critical_points.position, np.arange(len(nodes))
    if same_rewards:
        positions, which = _distinct(positions)
    return StencilRuns(
        starts=critical_points.state.searchsorted(np.arange(len(next_grid.nodes) + 1)),
        level=critical_points.state.copy(),
        length=np.ones(len(nodes), np.int64),
        position=which,
        nodes=nodes,
        shares=shares,
        along=positions.along,
        across=positions.across,
        longest=1,
        tabulated=same_rewards and len(positions.along) <= MOST_TABULATED,
    )


def _merged(single: StencilRuns, longest: int) -> StencilRuns:
    """Join runs of length 1 into runs of up to `longest` levels."""
    length = _run_lengths(single.starts, single.position, single.nodes, single.shares, longest)
    heads, levels = length > 0, len(single.starts) - 1
    return single._replace(
        starts=single.level[heads].searchsorted(np.arange(0, levels + longest, longest)),
        level=single.level[heads],
        length=length[heads],
        position=single.position[heads],
        nodes=single.nodes[heads],
        shares=single.shares[heads],
        longest=longest,
    )


def _distinct(positions: Position) -> tuple[Position, Indices]:
    """Return the distinct positions, and the index among them of each of the given positions."""
    # As one complex number, a pair can be sorted and compared by `np.unique`.
    pairs = positions.along + 1j * positions.across if positions.across.any() else positions.along
    found, which = np.unique(np.rint(pairs / GRAIN) * GRAIN, return_inverse=True)
    return Position(found.real.copy(), found.imag.copy()), which


@kernel
def _drop_negligible(nodes: Indices, shares: Array) -> None:
    """In place, drop each stencil's negligible shares, and rescale the others to add up to 1.

    The nodes that remain move to the front of their row.
    """
    for row in range(len(nodes)):
        used, total = 0, 0.0
        for k in range(nodes.shape[1]):
            node, share = nodes[row, k], shares[row, k]
            shares[row, k] = 0.0
            if share > ROUNDING:
                nodes[row, used], shares[row, used] = node, share
                used, total = used + 1, total + share
        for k in range(used):
            shares[row, k] /= total


@kernel
def _run_lengths(
    starts: Indices, position: Indices, nodes: Indices, shares: Array, longest: int
) -> Indices:
    """Return the length of the run that each critical point begins, or 0 if it continues a run."""
    length, head = np.ones(len(position), np.int64), np.arange(len(position))
    for level in range(1, len(starts) - 1):
        count = starts[level + 1] - starts[level]
        if level % longest == 0 or count != starts[level] - starts[level - 1]:
            continue
        for this in range(starts[level], starts[level + 1]):
            previous = this - count  # the matching critical point of the level before
            same = position[this] == position[previous]
            for k in range(nodes.shape[1]):
                same &= abs(shares[this, k] - shares[previous, k]) < GRAIN
                same &= shares[this, k] == 0.0 or nodes[this, k] == nodes[previous, k] + 1
            if same:
                head[this], length[this] = head[previous], 0
                length[head[this]] += 1
    return length


@inline
def _reward_at(
    along: float, across: float, rewards: Array, level: int, out: Array, row: int
) -> None:
    """Fill out[row] with the rewards of the position (along, across) at `level`, at M points.

    `rewards` (B, L or 1, M) are the candidates'. The M numbers are repeated to the end of the row.
    """
    b, points = int(along), rewards.shape[2]
    level = min(level, rewards.shape[1] - 1)
    for m in range(points):
        out[row, m] = rewards[b, level, m]
    if along > b:
        for m in range(points):
            out[row, m] += (along - b) * (rewards[b + 1, level, m] - out[row, m])
    if across != 0.0:
        for m in range(points):
            out[row, m] += across * (rewards[2, level, m] - rewards[0, level, m])
    for copy in range(1, out.shape[1] // points):
        for m in range(np.uint64(points)):
            out[row, np.uint64(copy * points) + m] = out[row, m]


@kernel
def _maximise(
    runs: StencilRuns,
    rewards: Array,
    continuation: Array,
    out: Array,
    first_block: int,
    stop_block: int,
) -> None:
    """Fill the values `out` (L, M) at the levels in blocks `first_block` to `stop_block`.

    Indices are unsigned, which spares numba a test for negative ones at every access.
    """
    starts, level, length, position, nodes, shares, along, across, longest, tabulated = runs
    points = out.shape[1]
    next_values, best = continuation.reshape(-1), out.reshape(-1)  # flat, so a run is one slice
    # `gains` has a row of rewards for each tabulated position, and a spare row for partial sums.
    spare = len(along) if tabulated else 0
    gains = np.empty((spare + 1, longest * points))
    for k in range(spare):
        _reward_at(along[k], across[k], rewards, level[0], gains, k)  # any level would do
    for m in range(first_block * longest * points, min(stop_block * longest, len(out)) * points):
        best[np.uint64(m)] = -np.inf

    for run in range(starts[first_block], starts[stop_block]):
        here, size = np.uint64(level[run] * points), np.uint64(length[run] * points)
        gain = np.uint64(position[run] if tabulated else spare)
        if not tabulated:
            _reward_at(
                along[position[run]], across[position[run]], rewards, level[run], gains, spare
            )
        first, second = np.uint64(nodes[run, 0] * points), np.uint64(nodes[run, 1] * points)
        first_share, second_share = shares[run, 0], shares[run, 1]
        if second_share == 0.0:  # the next inventory is a node, so nothing is interpolated
            for m in range(size):
                best[here + m] = max(best[here + m], gains[gain, m] + next_values[first + m])
            continue
        for k in range(2, nodes.shape[1]):  # add any nodes beyond the first two
            further, share = np.uint64(nodes[run, k] * points), shares[run, k]
            if share != 0.0:
                for m in range(size):
                    gains[spare, m] = gains[gain, m] + share * next_values[further + m]
                gain = np.uint64(spare)
        for m in range(size):
            total = (
                gains[gain, m]
                + first_share * next_values[first + m]
                + second_share * next_values[second + m]
            )
            best[here + m] = max(best[here + m], total)
