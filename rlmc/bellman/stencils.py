"""A Bellman step whose candidates were listed once, for all factor points and many steps.

Each candidate is a position in the menu and a stencil on the next grid, so at each point

    value[level] = max over its candidates of  reward(position) + Σ share · continuation[node].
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

# Up to this many distinct positions have their rewards worked out once for all levels.
MOST_TABULATED = 512
# Levels with more candidates than this are merged into runs of about RUN values. With the few
# points that two inventories can afford, a single level is too short a loop to vectorise.
MANY_CANDIDATES, RUN = 8, 1024
# Positions are rounded to this, so that equal ones compare equal.
GRAIN = 2.0**-40


class Runs(NamedTuple):
    """A run is one candidate at `length` consecutive levels, whose nodes advance with the level.

    Levels come in blocks of `longest`, and no run leaves its block.
    """

    starts: Indices  # (blocks + 1,): each block's first run
    level: Indices
    length: Indices
    position: Indices  # an index into `along` and `across`
    nodes: Indices  # (runs, q + 1), those with a share first
    shares: Array
    along: Array
    across: Array
    longest: int
    tabulated: bool  # whether the positions are few, and earn the same at every level


class Stencils:
    def __init__(
        self, critical_points: CriticalPoints, ahead: Grid, points: int, same_rewards: bool
    ) -> None:
        """`same_rewards` promises that a position earns the same at every level."""
        self.work = len(critical_points.state) * points
        runs = _one_run_each(critical_points, ahead, same_rewards)
        if runs.tabulated and len(runs.level) > MANY_CANDIDATES * len(ahead.nodes):
            # Rewards are repeated along a run, which must stay cheaper than using them.
            affordable = len(runs.level) // (4 * len(runs.along))
            runs = _merged(runs, longest=max(min(RUN // points, affordable), 1))
        self._runs = runs

    def maximise(self, rewards: Array, continuation: Array) -> Array:
        values = np.empty_like(continuation)
        fill = partial(_maximise, self._runs, rewards, continuation, values)
        in_parts(fill, len(self._runs.starts) - 1, self.work)
        return values


def _one_run_each(critical_points: CriticalPoints, ahead: Grid, same_rewards: bool) -> Runs:
    nodes, shares = ahead.stencil(0, critical_points.after)
    _drop_negligible(nodes, shares)
    positions, which = critical_points.position, np.arange(len(nodes))
    if same_rewards:
        positions, which = _distinct(positions)
    return Runs(
        starts=critical_points.state.searchsorted(np.arange(len(ahead.nodes) + 1)),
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


def _merged(single: Runs, longest: int) -> Runs:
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
    """The distinct positions, and which of them each given one is."""
    pairs = positions.along + 1j * positions.across if positions.across.any() else positions.along
    found, which = np.unique(np.rint(pairs / GRAIN) * GRAIN, return_inverse=True)
    return Position(found.real.copy(), found.imag.copy()), which


@kernel
def _drop_negligible(nodes: Indices, shares: Array) -> None:
    """Move the nodes that matter to the front of each row, and give them all the weight."""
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
    """For each candidate, the length of the run that it begins; 0 if it continues one."""
    length, head = np.ones(len(position), np.int64), np.arange(len(position))
    for level in range(1, len(starts) - 1):
        count = starts[level + 1] - starts[level]
        if level % longest == 0 or count != starts[level] - starts[level - 1]:
            continue
        for this in range(starts[level], starts[level + 1]):
            twin = this - count  # in the same place at the level before
            same = position[this] == position[twin]
            for k in range(nodes.shape[1]):
                same &= abs(shares[this, k] - shares[twin, k]) < GRAIN
                same &= shares[this, k] == 0.0 or nodes[this, k] == nodes[twin, k] + 1
            if same:
                head[this], length[this] = head[twin], 0
                length[head[this]] += 1
    return length


@inline
def _reward_at(
    along: float, across: float, rewards: Array, level: int, out: Array, row: int
) -> None:
    """Fill out[row] with a position's reward at each point, repeated to the row's end."""
    b, points = int(along), rewards.shape[2]
    level = min(level, rewards.shape[1] - 1)
    for m in range(points):
        out[row, m] = rewards[b, level, m]
    for m in range(points if along > b else 0):
        out[row, m] += (along - b) * (rewards[b + 1, level, m] - out[row, m])
    for m in range(points if across else 0):
        out[row, m] += across * (rewards[2, level, m] - rewards[0, level, m])
    for copy in range(1, out.shape[1] // points):
        for m in range(np.uint64(points)):
            out[row, np.uint64(copy * points) + m] = out[row, m]


@kernel
def _maximise(
    runs: Runs, rewards: Array, continuation: Array, out: Array, first_block: int, stop_block: int
) -> None:
    """Fill these blocks of out (L, M). Unsigned indices spare numba a test for negative ones."""
    starts, level, length, position, nodes, shares, along, across, longest, tabulated = runs
    points, later, best = out.shape[1], continuation.reshape(-1), out.reshape(-1)
    spare = len(along) if tabulated else 0  # a row for sums in progress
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
        if second_share == 0.0:  # it lands on a node
            for m in range(size):
                best[here + m] = max(best[here + m], gains[gain, m] + later[first + m])
            continue
        for k in range(2, nodes.shape[1]):
            further, share = np.uint64(nodes[run, k] * points), shares[run, k]
            if share != 0.0:
                for m in range(size):
                    gains[spare, m] = gains[gain, m] + share * later[further + m]
                gain = np.uint64(spare)
        for m in range(size):
            total = (
                gains[gain, m] + first_share * later[first + m] + second_share * later[second + m]
            )
            best[here + m] = max(best[here + m], total)
