"""The geometry of menus: feasible polygons, and reading a menu at a chosen position."""

import numpy as np

from rlmc._kernels import kernel
from rlmc.support.checks import Array


@kernel
def blend(table: Array, at: Array) -> Array:
    """Read table (B, levels, points, d) at the positions `at` (2, levels, points)."""
    _, levels, points = at.shape
    out = np.empty((levels, points, table.shape[3]))
    for level in range(levels):
        row = min(level, table.shape[1] - 1)
        for m in range(points):
            column = min(m, table.shape[2] - 1)
            b = int(at[0, level, m])
            s, t = at[0, level, m] - b, at[1, level, m]
            for d in range(table.shape[3]):
                value = table[b, row, column, d]
                if s != 0.0:
                    value += s * (table[b + 1, row, column, d] - value)
                if t != 0.0:
                    value += t * (table[2, row, column, d] - table[0, row, column, d])
                out[level, m, d] = value
    return out


@kernel
def polygons(inventory: Array, moves: Array, limits: Array, slack: Array) -> tuple[Array, Array]:
    """Clip the square of positions to those that keep both inventories within `limits`.

    Returns the vertices (levels, points, 10, 2), anticlockwise, and how many each polygon has.
    """
    levels, points = inventory.shape[0], max(inventory.shape[1], moves.shape[2])
    vertices = np.empty((levels, points, 10, 2))
    sizes = np.empty((levels, points), np.int64)
    old, new = np.empty((10, 2)), np.empty((10, 2))
    for level in range(levels):
        row = min(level, moves.shape[1] - 1)
        for m in range(points):
            column = min(m, moves.shape[2] - 1)
            n = 4
            for k in range(4):
                old[k, 0], old[k, 1] = 1.0 * (k in (1, 2)), 1.0 * (k >= 2)
            for side in range(4):
                d, sign = side // 2, 1.0 - 2.0 * (side % 2)
                first = moves[0, row, column, d]
                here = inventory[level, min(m, inventory.shape[1] - 1), d]
                base = sign * (here + first - limits[side % 2, d])
                by_s = sign * (moves[1, row, column, d] - first)
                by_t = sign * (moves[2, row, column, d] - first)
                if base + min(by_s, 0.0) + min(by_t, 0.0) >= -slack[d]:
                    continue
                kept = 0
                for k in range(n):
                    j = k + 1 if k + 1 < n else 0
                    room = base + by_s * old[k, 0] + by_t * old[k, 1]
                    ahead = base + by_s * old[j, 0] + by_t * old[j, 1]
                    if room >= -slack[d] and kept < 10:
                        new[kept, 0], new[kept, 1] = old[k, 0], old[k, 1]
                        kept += 1
                    crosses = min(room, ahead) < -slack[d] and max(room, ahead) > slack[d]
                    if crosses and kept < 10:
                        share = room / (room - ahead)
                        for e in range(2):
                            new[kept, e] = old[k, e] + share * (old[j, e] - old[k, e])
                        kept += 1
                n = kept
                for k in range(n):
                    old[k, 0], old[k, 1] = new[k, 0], new[k, 1]
            sizes[level, m] = n
            for k in range(n):
                vertices[level, m, k, 0], vertices[level, m, k, 1] = old[k, 0], old[k, 1]
    return vertices, sizes
