"""Exact decisions when the continuation value is piecewise linear on a grid.

Each cell is cut into simplices along one diagonal, so the objective is linear on each piece of
the feasible set and peaks at one of finitely many candidates. A grid is `knots` (q, longest),
`sizes` (q,) and `flips` (q,), the axes along which the diagonal runs backwards. Knots may repeat.
"""

from typing import Any

import numpy as np

from rlmc._kernels import inline, kernel
from rlmc.support.checks import Array

FINITE, CHAIN, POLYGON = range(3)


@inline
def _cell(knots: Array, d: int, size: int, z: float) -> int:
    """The last cell of axis d that starts at or below z."""
    cell, width = 0, size - 1
    while width > 1:
        half = width >> 1
        cell += half if knots[d, cell + half] <= z else 0
        width -= half
    return cell


@inline
def _share(knots: Array, d: int, cell: int, z: float) -> float:
    width = knots[d, cell + 1] - knots[d, cell]
    return min(max((z - knots[d, cell]) / width, 0.0), 1.0) if width > 0.0 else 0.0


@inline
def _simplex(
    knots: Array, sizes: Any, flips: Any, points: Array, k: int, nodes: Any, shares: Array
) -> None:
    """Write the q + 1 nodes around points[k], and their barycentric weights."""
    q = len(sizes)
    origin, stride = 0, 1
    for n in range(q):
        d = q - 1 - n
        cell = _cell(knots, d, sizes[d], points[k, d])
        share, jump = _share(knots, d, cell, points[k, d]), stride
        if flips[d]:
            cell, share, jump = cell + 1, 1.0 - share, -stride
        origin += cell * stride
        stride *= sizes[d]
        slot = n + 1
        while slot > 1 and shares[slot - 1] < share:
            shares[slot], nodes[slot] = shares[slot - 1], nodes[slot - 1]
            slot -= 1
        shares[slot], nodes[slot] = share, jump
    nodes[0], shares[0] = origin, 1.0
    for n in range(q):
        nodes[n + 1] += nodes[n]
        shares[n] -= shares[n + 1]


@kernel
def locate(knots: Array, sizes: Any, flips: Any, points: Array) -> tuple[Any, Array]:
    """Return the nodes and weights, (M, q + 1) each, that interpolate at `points`."""
    shape = (len(points), len(sizes) + 1)
    all_nodes, all_shares = np.empty(shape, np.int64), np.empty(shape)
    nodes, shares = np.empty(shape[1], np.int64), np.empty(shape[1])
    for m in range(len(points)):
        _simplex(knots, sizes, flips, points, m, nodes, shares)
        for n in range(shape[1]):
            all_nodes[m, n], all_shares[m, n] = nodes[n], shares[n]
    return all_nodes, all_shares


@kernel
def mix(table: Array, nodes: Any, shares: Array) -> Array:
    """Interpolate the rows of table (J, K): (M, K)."""
    out = np.zeros((len(nodes), table.shape[1]))
    for m in range(len(nodes)):
        for n in range(nodes.shape[1]):
            node, share = nodes[m, n], shares[m, n]
            for k in range(table.shape[1]):
                out[m, k] += share * table[node, k]
    return out


@inline
def _put(found: Array, n: int, ends: Array, s: float, t: float) -> int:
    for d in range(2):
        found[n, d] = ends[0, d] + s * (ends[1, d] - ends[0, d]) + t * (ends[2, d] - ends[0, d])
    found[n, 2], found[n, 3] = min(max(s, 0.0), 1.0), min(max(t, 0.0), 1.0)
    return n + 1


@inline
def _polygon_candidates(
    knots: Array, sizes: Any, flips: Any, ends: Array, polygon: Array, corners: int, found: Array
) -> int:
    """Vertices, the edges' crossings with grid lines and diagonals, and the nodes inside."""
    a_s, b_s = ends[1, 0] - ends[0, 0], ends[1, 1] - ends[0, 1]
    a_t, b_t = ends[2, 0] - ends[0, 0], ends[2, 1] - ends[0, 1]
    n, tiny, backwards = 0, 1e-9, flips[0] != flips[1]
    for k in range(corners):
        n = _put(found, n, ends, polygon[k, 0], polygon[k, 1])
    i_first, i_last, j_first, j_last = sizes[0], -1, sizes[1], -1
    for k in range(corners):
        ahead = k + 1 if k + 1 < corners else 0
        s, t, a, b = polygon[k, 0], polygon[k, 1], found[k, 0], found[k, 1]
        ds, dt = polygon[ahead, 0] - s, polygon[ahead, 1] - t
        da, db = found[ahead, 0] - a, found[ahead, 1] - b
        i0, i1 = (
            _cell(knots, 0, sizes[0], min(a, a + da)),
            _cell(knots, 0, sizes[0], max(a, a + da)),
        )
        j0, j1 = (
            _cell(knots, 1, sizes[1], min(b, b + db)),
            _cell(knots, 1, sizes[1], max(b, b + db)),
        )
        i_first, i_last = min(i_first, i0), max(i_last, i1)
        j_first, j_last = min(j_first, j0), max(j_last, j1)
        for i in range(i0 + 1, i1 + 1):
            r = (knots[0, i] - a) / da
            if tiny < r < 1.0 - tiny:
                n = _put(found, n, ends, s + r * ds, t + r * dt)
        for j in range(j0 + 1, j1 + 1):
            r = (knots[1, j] - b) / db
            if tiny < r < 1.0 - tiny:
                n = _put(found, n, ends, s + r * ds, t + r * dt)
        for i in range(i0, i1 + 1):
            for j in range(j0, j1 + 1):
                wide, tall = knots[0, i + 1] - knots[0, i], knots[1, j + 1] - knots[1, j]
                if wide <= 0.0 or tall <= 0.0:
                    continue
                across, d_across = (a - knots[0, i]) / wide, da / wide
                up, d_up = (b - knots[1, j]) / tall, db / tall
                if backwards:
                    up, d_up = 1.0 - up, -d_up
                if abs(d_across - d_up) > tiny:
                    r = (up - across) / (d_across - d_up)
                    if tiny < r < 1.0 - tiny and tiny < across + r * d_across < 1.0 - tiny:
                        n = _put(found, n, ends, s + r * ds, t + r * dt)
    determinant = a_s * b_t - a_t * b_s
    if abs(determinant) > tiny * (abs(a_s * b_t) + abs(a_t * b_s)):
        for i in range(i_first + 1, i_last + 1):
            for j in range(j_first + 1, j_last + 1):
                da, db = knots[0, i] - ends[0, 0], knots[1, j] - ends[0, 1]
                s, t = (da * b_t - db * a_t) / determinant, (db * a_s - da * b_s) / determinant
                if tiny < s < 1.0 - tiny and tiny < t < 1.0 - tiny:
                    n = _put(found, n, ends, s, t)
    return n


@inline
def _candidates(
    shape: int,
    knots: Array,
    sizes: Any,
    flips: Any,
    ends: Array,
    slack: Array,
    polygon: Array,
    corners: int,
    found: Array,
) -> int:
    """Write rows (next inventory, position) for the menu whose next inventories are `ends`.

    The grid spans exactly the inventories that are allowed.
    """
    q, n = len(sizes), 0
    if shape == POLYGON:
        return _polygon_candidates(knots, sizes, flips, ends, polygon, corners, found)
    for b in range(len(ends)):
        allowed = True
        for d in range(q):
            found[n, d] = ends[b, d]
            allowed &= knots[d, 0] - slack[d] <= ends[b, d] <= knots[d, sizes[d] - 1] + slack[d]
        found[n, q], found[n, q + 1] = b, 0.0
        n += allowed
        if shape == CHAIN and b + 1 < len(ends):
            low, high = min(ends[b, 0], ends[b + 1, 0]), max(ends[b, 0], ends[b + 1, 0])
            for j in range(_cell(knots, 0, sizes[0], low), sizes[0]):
                knot = knots[0, j]
                if knot >= high - 0.5 * slack[0]:
                    break
                if knot > low + 0.5 * slack[0] and (j == 0 or knot > knots[0, j - 1]):
                    found[n, 0], found[n, 2] = knot, 0.0
                    found[n, 1] = b + (knot - ends[b, 0]) / (ends[b + 1, 0] - ends[b, 0])
                    n += 1
    return n


@kernel
def _scratch(shape: int, sizes: Any, options: int) -> Array:
    most = options * (1 + sizes[0] * (shape == CHAIN)) + 1
    if shape == POLYGON:
        most = sizes[0] * sizes[1] + 10 * (1 + 3 * (sizes[0] + sizes[1]))
    return np.empty((most, len(sizes) + 2))


@kernel
def best_on_grid(
    shape: int,
    knots: Array,
    sizes: Any,
    flips: Any,
    w: Array,
    rewards: Array,
    moves: Array,
    inventory: Array,
    slack: Array,
    vertices: Array,
    corners: Any,
) -> tuple[Array, Array]:
    """Maximise reward + the interpolant of w (J, points) for inventory (levels, points, q)."""
    levels, points, q = len(inventory), w.shape[1], len(sizes)
    at, value = np.zeros((2, levels, points)), np.full((levels, points), -np.inf)
    found, ends = _scratch(shape, sizes, len(moves)), np.empty((len(moves), q))
    nodes, shares, polygon = np.empty(q + 1, np.int64), np.empty(q + 1), np.empty((10, 2))
    for level in range(levels):
        row, paid = min(level, moves.shape[1] - 1), min(level, rewards.shape[1] - 1)
        for m in range(points):
            column, own = min(m, moves.shape[2] - 1), min(m, inventory.shape[1] - 1)
            for b in range(len(moves)):
                for d in range(q):
                    ends[b, d] = inventory[level, own, d] + moves[b, row, column, d]
            sides = 0
            if shape == POLYGON:
                own = min(m, corners.shape[1] - 1)
                sides = corners[level, own]
                for k in range(sides):
                    for d in range(2):
                        polygon[k, d] = vertices[level, own, k, d]
            for k in range(
                _candidates(shape, knots, sizes, flips, ends, slack, polygon, sides, found)
            ):
                b = int(found[k, q])
                s, t, total = found[k, q] - b, found[k, q + 1], rewards[b, paid, m]
                if s != 0.0:
                    total += s * (rewards[b + 1, paid, m] - total)
                if t != 0.0:
                    total += t * (rewards[2, paid, m] - rewards[0, paid, m])
                _simplex(knots, sizes, flips, found, k, nodes, shares)
                for n in range(q + 1):
                    total += shares[n] * w[nodes[n], m]
                if total > value[level, m]:
                    value[level, m], at[0, level, m], at[1, level, m] = total, found[k, q], t
    return at, value


@kernel
def stencils(
    shape: int,
    knots: Array,
    sizes: Any,
    flips: Any,
    moves: Array,
    levels: Array,
    slack: Array,
    vertices: Array,
    corners: Any,
) -> tuple[Any, Array, Any, Array]:
    """List each level's candidates once, for moves (B, levels, 1, q) that ignore the factors.

    Returns where each level's candidates start, their positions, and their nodes and weights
    with the weights that are not zero first.
    """
    q = len(sizes)
    found, ends = _scratch(shape, sizes, len(moves)), np.empty((len(moves), q))
    nodes, shares = np.empty(q + 1, np.int64), np.empty(q + 1)
    starts = np.zeros(len(levels) + 1, np.int64)
    at, all_nodes, all_shares = (
        np.empty((0, 2)),
        np.empty((0, q + 1), np.uint32),
        np.empty((0, q + 1)),
    )
    for writing in (False, True):
        if writing:
            at = np.empty((starts[-1], 2))
            all_nodes = np.zeros((starts[-1], q + 1), np.uint32)
            all_shares = np.zeros((starts[-1], q + 1))
        for level in range(len(levels)):
            for b in range(len(moves)):
                for d in range(q):
                    ends[b, d] = levels[level, d] + moves[b, min(level, moves.shape[1] - 1), 0, d]
            own = min(level, len(corners) - 1)
            n = _candidates(
                shape, knots, sizes, flips, ends, slack, vertices[own, 0], corners[own, 0], found
            )
            starts[level + 1] = starts[level] + n
            for k in range(n if writing else 0):
                c, used = starts[level] + k, 0
                for e in range(2):  # rounded, so that equal positions compare equal
                    at[c, e] = np.rint(found[k, q + e] * 2.0**40) / 2.0**40
                _simplex(knots, sizes, flips, found, k, nodes, shares)
                total = 0.0
                for j in range(q + 1):
                    if shares[j] > 1e-9:
                        all_nodes[c, used], all_shares[c, used] = nodes[j], shares[j]
                        total += shares[j]
                        used += 1
                for j in range(used):
                    all_shares[c, j] /= total
    return starts, at, all_nodes, all_shares


@kernel
def best_on_axis(
    chain: bool,
    knots: Array,
    w: Array,
    rewards: Array,
    moves: Array,
    inventory: Array,
    slack: float,
) -> tuple[Array, Array]:
    """`best_on_grid` for one inventory, with w (points, J)."""
    levels, points, size = len(inventory), len(w), w.shape[1]
    at, value = np.zeros((2, levels, points)), np.empty((levels, points))
    low, high = knots[0, 0] - slack, knots[0, size - 1] + slack
    for level in range(levels):
        row, paid = min(level, moves.shape[1] - 1), min(level, rewards.shape[1] - 1)
        for m in range(points):
            column = min(m, moves.shape[2] - 1)
            here = inventory[level, min(m, inventory.shape[1] - 1), 0]
            best, where, last, last_cell = -np.inf, 0.0, 0.0, 0
            for b in range(len(moves)):
                end, reward = here + moves[b, row, column, 0], rewards[b, paid, m]
                cell = _cell(knots, 0, size, end)
                if chain and b > 0 and end != last:
                    bottom, top = min(last, end), max(last, end)
                    per_unit = 1.0 / (end - last)
                    slope = (reward - rewards[b - 1, paid, m]) * per_unit
                    for j in range(min(cell, last_cell), max(cell, last_cell) + 2):
                        back = knots[0, j] - end
                        total = reward + slope * back + w[m, j]
                        better = (total > best) & (knots[0, j] > bottom) & (knots[0, j] < top)
                        best = total if better else best
                        where = b + back * per_unit if better else where
                share = _share(knots, 0, cell, end)
                total = reward + w[m, cell] + share * (w[m, cell + 1] - w[m, cell])
                better = (total > best) & (end >= low) & (end <= high)
                best, where = (total, float(b)) if better else (best, where)
                last, last_cell = end, cell
            value[level, m], at[0, level, m] = best, where
    return at, value
