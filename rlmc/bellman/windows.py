"""Two linear controls whose moves fall on an equally spaced grid.

The best node of the parallelogram of moves is then the best along one side of the best along the
other: A + B comparisons for each level in place of A × B.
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


class Side(NamedTuple):
    """One control's whole range: so many jumps from node to node."""

    jump: Indices  # (2,), in cells
    length: int


@dataclass(frozen=True, eq=False)
class Windows:
    sizes: Indices  # (2,): the grid's
    corner: Indices  # (2,): the move of the low corner, in cells
    first: Side
    second: Side

    @classmethod
    def fitting(cls, grid: Grid, moves: Array) -> "Windows | None":
        """The windows for the corners' moves (3, 2), or None unless every candidate is a node."""
        spacing = np.array([axis[-1] / (len(axis) - 1) for axis in grid.axes])
        even = all(np.allclose(np.diff(a), h) for a, h in zip(grid.axes, spacing, strict=True))
        cells = np.rint(moves / spacing).astype(int)
        if not even or np.abs(moves / spacing - cells).max() > BESIDE_A_LEVEL:
            return None
        sides = cells[1:] - cells[0]
        counts = np.gcd.reduce(sides, axis=1)
        jumps = sides // np.maximum(counts, 1)[:, None]
        # Sides along the grid's own lines cross them at nodes only.
        slant = -1 if grid.flips[0] != grid.flips[1] else 1
        lines = {(1, 0), (-1, 0), (0, 1), (0, -1), (1, slant), (-1, -slant)}
        parallel = round(np.linalg.det(jumps)) == 0
        if parallel or not set(map(tuple, jumps.tolist())) <= lines:
            return None
        return cls(grid.sizes, cells[0], *map(Side, jumps, counts.tolist()))

    def maximise(self, rewards: Array, continuation: Array) -> Array:
        at_corner, after_first, after_second = rewards[:, 0]  # the same at every level
        points, first_side = continuation.shape[1], self.first.length * self.first.jump
        # The first control alone may lead off the grid, so the stage between is that much wider.
        margin = np.minimum(first_side, 0)
        between = np.empty((*(self.sizes + np.abs(first_side)), points))
        values = np.empty((*self.sizes, points))
        source = continuation.reshape(values.shape)
        _slide(source, self.corner + margin, self.second, after_second - at_corner, between)
        _slide(between, -margin, self.first, after_first - at_corner, values)
        values += at_corner
        return values.reshape(continuation.shape)


def _slide(source: Array, offset: Indices, side: Side, gain: Array, out: Array) -> None:
    """out[node] = max over k ≤ length of source[node + offset + k jump] + gain k / length.

    Both are (n₁, n₂, M), and `source` is -inf beyond its edges.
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
    """A row of nodes is one stretch of memory, which vectorises however few the points are."""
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
