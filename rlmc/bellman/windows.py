"""A Bellman step for two linear controls whose moves lead from node to node of an even grid.

The moves form a parallelogram, with a nodes along one side and b along the other. The maximum over
it is separable: a sliding-window maximum along one side, and then another along the other side.
That takes a + b comparisons for each level in place of a × b.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.support.arrays import Array, Indices
from rlmc.support.compiled import kernel
from rlmc.support.threads import in_parts
from rlmc.support.tolerances import BESIDE_A_LEVEL


class ParallelogramSide(NamedTuple):
    """The whole range of one control, as `length` equal jumps from node to node."""

    jump: Indices  # (2,), in cells
    length: int


@dataclass(frozen=True, eq=False)
class SlidingWindows:
    """A `PreparedStep` that maximises over one control at a time."""

    sizes: Indices  # (2,): the number of levels of each inventory
    corner: Indices  # (2,): the move when both controls are at their low ends, in cells
    first: ParallelogramSide
    second: ParallelogramSide

    @classmethod
    def fitting(cls, grid: Grid, moves: Array) -> "SlidingWindows | None":
        """Return the step for the candidates' `moves` (3, 2), or None if it would not be exact.

        It is exact if the grid is equally spaced and every critical point is a node.
        """
        spacing = np.array([axis[-1] / (len(axis) - 1) for axis in grid.axes])
        axes = zip(grid.axes, spacing, strict=True)
        even = all(np.allclose(np.diff(axis), length, atol=0) for axis, length in axes)
        cells = np.rint(moves / spacing).astype(int)
        if not even or np.abs(moves / spacing - cells).max() > BESIDE_A_LEVEL:
            return None
        sides = cells[1:] - cells[0]
        counts = np.gcd.reduce(sides, axis=1)
        jumps = sides // np.maximum(counts, 1)[:, None]
        # A side that runs along the grid's lines or diagonals crosses the others only at nodes.
        slant = -1 if grid.flips[0] != grid.flips[1] else 1
        lines = {(1, 0), (-1, 0), (0, 1), (0, -1), (1, slant), (-1, -slant)}
        parallel = round(np.linalg.det(jumps)) == 0
        if parallel or not set(map(tuple, jumps.tolist())) <= lines:
            return None
        return cls(grid.sizes, cells[0], *map(ParallelogramSide, jumps, counts.tolist()))

    def maximise(self, rewards: Array, continuation: Array) -> Array:
        """Return the values (L, M), from rewards (3, 1, M) and continuation values (L, M)."""
        at_corner, after_first, after_second = rewards[:, 0]  # the same at every level
        points, first_side = continuation.shape[1], self.first.length * self.first.jump
        # The first control alone may lead off the grid, and the second one back onto it. So the
        # array between the two passes is wider than the grid, by the first control's range.
        margin = np.minimum(first_side, 0)
        between = np.empty((*(self.sizes + np.abs(first_side)), points))
        values = np.empty((*self.sizes, points))
        source = continuation.reshape(values.shape)
        _slide(source, self.corner + margin, self.second, after_second - at_corner, between)
        _slide(between, -margin, self.first, after_first - at_corner, values)
        values += at_corner
        return values.reshape(continuation.shape)


def _slide(
    source: Array, offset: Indices, side: ParallelogramSide, gain: Array, out: Array
) -> None:
    """Fill `out` with a sliding-window maximum along one side of the parallelogram:

        out[node] = max over 0 ≤ k ≤ length of  source[node + offset + k jump] + gain k / length.

    `source` and `out` have an axis for each inventory and a last one for the M factor points.
    `source` counts as -inf beyond its edges. `gain` (M,) is the reward for the whole side.
    """
    gains = np.tile(gain / side.length, out.shape[1])
    fill = partial(_slide_rows, source, offset, side.jump, side.length, gains, out)
    in_parts(fill, len(out), side.length * out.size)


@kernel
def _slide_rows(
    source: Array,
    offset: Indices,
    jump: Indices,
    length: int,
    gains: Array,
    out: Array,
    first_row: int,
    stop_row: int,
) -> None:
    """Fill rows `first_row` to `stop_row` of `out` for `_slide`.

    A row of nodes is contiguous in memory, so the loop vectorises however few the points are.
    """
    _, width, points = out.shape
    for row in range(first_row, stop_row):
        best = out[row].reshape(-1)
        for j in range(len(best)):
            best[j] = -np.inf
        for k in range(length + 1):
            source_row, shift = row + offset[0] + k * jump[0], offset[1] + k * jump[1]
            first, stop = max(-shift, 0), min(source.shape[1] - shift, width)
            if 0 <= source_row < source.shape[0] and first < stop:
                reached = source[source_row].reshape(-1)[(first + shift) * points :]
                part, jumps = best[first * points : stop * points], float(k)
                for j in range(len(part)):
                    part[j] = max(part[j], reached[j] + jumps * gains[j])
