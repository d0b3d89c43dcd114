"""Two linear controls whose moves fall on an equally spaced grid.

The best node of the parallelogram of moves is then the best along one side of the best along the
other: A + B comparisons for each level in place of A × B.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rlmc._grid import Grid
from rlmc._kernels.sweep import slide
from rlmc.support.checks import Array
from rlmc.support.threads import in_parts


@dataclass(frozen=True, eq=False)
class Windows:
    sizes: Any  # (2,): the grid's
    base: Any  # (2,): the move of the low corner, in cells
    directions: Any  # (2, 2): each control's step from node to node
    counts: Any  # (2,): how many such steps span each control

    @classmethod
    def fitting(cls, grid: Grid, moves: Array) -> "Windows | None":
        """The windows for the corners' moves (3, 2), or None unless every candidate is a node."""
        spacing = np.array([axis[-1] / (len(axis) - 1) for axis in grid.axes])
        even = all(np.allclose(np.diff(a), h) for a, h in zip(grid.axes, spacing, strict=True))
        cells = np.rint(moves / spacing).astype(int)
        if not even or np.abs(moves / spacing - cells).max() > 1e-7:
            return None
        sides = cells[1:] - cells[0]
        counts = np.gcd.reduce(sides, axis=1)
        directions = sides // np.maximum(counts, 1)[:, None]
        # Sides along the grid's own lines cross them at nodes only.
        slant = -1 if grid.flips[0] != grid.flips[1] else 1
        lines = {(1, 0), (-1, 0), (0, 1), (0, -1), (1, slant), (-1, -slant)}
        aligned = {*map(tuple, directions.tolist())} <= lines and round(np.linalg.det(directions))
        return cls(grid.sizes, cells[0], directions, counts) if aligned else None

    def maximise(self, w: Array, rewards: Array, out: Array) -> None:
        """Fill out (levels, M) from w (levels, M) and the corners' rewards (3, M)."""
        gains, shape = (rewards[1:] - rewards[0]) / self.counts[:, None], (*self.sizes, w.shape[1])
        side = self.counts[0] * self.directions[0]
        corner = np.minimum(side, 0)  # the first control alone may lead off the grid
        between = np.empty((*(self.sizes + np.abs(side)), w.shape[1]))
        first, second = zip(self.directions, self.counts, gains, strict=True)
        work = self.counts.mean() * w.size
        in_parts(slide, work, w.reshape(shape), self.base + corner, *second, between)
        in_parts(slide, work, between, -corner, *first, out.reshape(shape))
        out += rewards[0]
