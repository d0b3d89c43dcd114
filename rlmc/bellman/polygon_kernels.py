"""The compiled loops of `polygon`.

A control is a position (s, t) in the unit square, and the two inventories are called a and b.
`corners` (3, S, 2) holds each state's next inventories at the positions (0, 0), (1, 0) and (0, 1).
A name such as `a_s` is the derivative of a with respect to s. The grid has the knots `a_knots` and
`b_knots`, and `backwards` says that its cells' diagonals run from upper left to lower right.
"""

import numpy as np

from rlmc.support.arrays import Array, Indices
from rlmc.support.compiled import cell_among, cell_of, inline, kernel, share_of
from rlmc.support.tolerances import ROUNDING

# Each of the four limits adds at most one vertex to the square. Two more allow for rounding.
MOST_VERTICES = 10
UNIT_SQUARE = ((0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0))


@inline
def _clip(
    vertices: Array, count: int, base: float, by_s: float, by_t: float, slack: float, out: Array
) -> int:
    """Clip a polygon of `count` vertices to the half-plane  base + by_s s + by_t t >= 0.

    Writes the new vertices into `out`, and returns their number.
    """
    kept = 0
    for k in range(count):
        following = k + 1 if k + 1 < count else 0
        room = base + by_s * vertices[k, 0] + by_t * vertices[k, 1]
        next_room = base + by_s * vertices[following, 0] + by_t * vertices[following, 1]
        if room >= -slack and kept < MOST_VERTICES:
            out[kept, 0], out[kept, 1] = vertices[k, 0], vertices[k, 1]
            kept += 1
        if min(room, next_room) < -slack and max(room, next_room) > slack and kept < MOST_VERTICES:
            share = room / (room - next_room)
            for e in range(2):
                out[kept, e] = vertices[k, e] + share * (vertices[following, e] - vertices[k, e])
            kept += 1
    return kept


@kernel
def outlines(corners: Array, low: Array, high: Array, slack: Array) -> tuple[Array, Indices]:
    """Return each state's polygon of admissible positions, for inventories from `low` to `high`.

    The result is the vertices (S, MOST_VERTICES, 2) in anticlockwise order, and their number (S,).
    """
    size = corners.shape[1]
    vertices, counts = np.empty((size, MOST_VERTICES, 2)), np.empty(size, np.int64)
    spare = np.empty((MOST_VERTICES, 2))
    for state in range(size):
        own, count = vertices[state], 4
        for k in range(4):
            own[k, 0], own[k, 1] = UNIT_SQUARE[k]
        for d in range(2):
            origin = corners[0, state, d]
            for sign, limit in ((1.0, low[d]), (-1.0, high[d])):
                base = sign * (origin - limit)
                by_s = sign * (corners[1, state, d] - origin)
                by_t = sign * (corners[2, state, d] - origin)
                if base + min(by_s, 0.0) + min(by_t, 0.0) < -slack[d]:
                    count = _clip(own, count, base, by_s, by_t, slack[d], spare)
                    for k in range(count):
                        own[k, 0], own[k, 1] = spare[k, 0], spare[k, 1]
        counts[state] = count
    return vertices, counts


@inline
def _put(found: Array, n: int, s: float, t: float) -> int:
    """Write (s, t) as position n of `found` if there is room, and return n + 1 in any case."""
    if n < found.shape[1]:
        found[0, n], found[1, n] = min(max(s, 0.0), 1.0), min(max(t, 0.0), 1.0)
    return n + 1


@inline
def _is_inner(share: float) -> bool:
    """Whether a share lies strictly between 0 and 1, by more than rounding error."""
    return ROUNDING < share < 1.0 - ROUNDING


@inline
def diagonal_crossing(
    across: float, d_across: float, up: float, d_up: float, backwards: bool
) -> float:
    """Return the share of an edge at which it crosses a cell's diagonal, or 0 if it does not.

    The edge runs from (across, up) by (d_across, d_up), where the cell is the unit square.
    """
    if backwards:
        up, d_up = 1.0 - up, -d_up
    if abs(d_across - d_up) <= ROUNDING:
        return 0.0
    share = (up - across) / (d_across - d_up)
    return share if _is_inner(across + share * d_across) else 0.0


@kernel
def crossings(
    corners: Array,
    vertices: Array,
    counts: Indices,
    a_knots: Array,
    b_knots: Array,
    backwards: bool,
    found: Array,
) -> Indices:
    """Write the critical points into `found` (2, room), and return how many each state has (S,).

    They are the polygon's vertices, the points at which its edges cross the grid's lines and
    diagonals, and the nodes inside it. `vertices` and `counts` come from `outlines`. Points that do
    not fit into `found` are still counted. The cells along a and b are numbered i and j.
    """
    found_by_state, n = np.empty(len(counts), np.int64), 0
    for state in range(len(counts)):
        a_0, b_0, before = corners[0, state, 0], corners[0, state, 1], n
        a_s, b_s = corners[1, state, 0] - a_0, corners[1, state, 1] - b_0
        a_t, b_t = corners[2, state, 0] - a_0, corners[2, state, 1] - b_0
        for k in range(counts[state]):  # the vertices
            n = _put(found, n, vertices[state, k, 0], vertices[state, k, 1])

        # The edges' crossings with the knots of a, with the knots of b, and with the diagonals.
        i_least, i_most, j_least, j_most = len(a_knots), -1, len(b_knots), -1
        for k in range(counts[state]):  # each edge runs from (s, t) by (ds, dt)
            following = k + 1 if k + 1 < counts[state] else 0
            s, t = vertices[state, k, 0], vertices[state, k, 1]
            ds, dt = vertices[state, following, 0] - s, vertices[state, following, 1] - t
            a, da = a_0 + s * a_s + t * a_t, ds * a_s + dt * a_t
            b, db = b_0 + s * b_s + t * b_t, ds * b_s + dt * b_t
            i_first = cell_of(a_knots, len(a_knots), min(a, a + da))
            i_last = cell_of(a_knots, len(a_knots), max(a, a + da))
            j_first = cell_of(b_knots, len(b_knots), min(b, b + db))
            j_last = cell_of(b_knots, len(b_knots), max(b, b + db))
            i_least, i_most = min(i_least, i_first), max(i_most, i_last)
            j_least, j_most = min(j_least, j_first), max(j_most, j_last)
            for i in range(i_first + 1, i_last + 1):
                share = (a_knots[i] - a) / da
                if _is_inner(share):
                    n = _put(found, n, s + share * ds, t + share * dt)
            for j in range(j_first + 1, j_last + 1):
                share = (b_knots[j] - b) / db
                if _is_inner(share):
                    n = _put(found, n, s + share * ds, t + share * dt)
            for i in range(i_first, i_last + 1):
                for j in range(j_first, j_last + 1):
                    wide, tall = a_knots[i + 1] - a_knots[i], b_knots[j + 1] - b_knots[j]
                    if wide > 0.0 and tall > 0.0:
                        across, up = (a - a_knots[i]) / wide, (b - b_knots[j]) / tall
                        share = diagonal_crossing(across, da / wide, up, db / tall, backwards)
                        if _is_inner(share):
                            n = _put(found, n, s + share * ds, t + share * dt)

        # The nodes inside the polygon, unless it has no area.
        determinant = a_s * b_t - a_t * b_s
        if abs(determinant) > ROUNDING * (abs(a_s * b_t) + abs(a_t * b_s)):
            for i in range(i_least + 1, i_most + 1):
                for j in range(j_least + 1, j_most + 1):
                    da, db = a_knots[i] - a_0, b_knots[j] - b_0
                    s, t = (da * b_t - db * a_t) / determinant, (db * a_s - da * b_s) / determinant
                    if _is_inner(s) and _is_inner(t):
                        n = _put(found, n, s, t)
        found_by_state[state] = n - before
    return found_by_state


@inline
def _cells_covered(knots: Array, corners: Array, state: int, axis: int) -> tuple[int, int]:
    """Return the first and the last cell along `axis` that a state's controls can reach."""
    origin = corners[0, state, axis]
    by_s, by_t = corners[1, state, axis] - origin, corners[2, state, axis] - origin
    first = cell_of(knots, len(knots), origin + min(by_s, 0.0) + min(by_t, 0.0))
    last = cell_of(knots, len(knots), origin + max(by_s, 0.0) + max(by_t, 0.0))
    return first, last


@kernel
def best_critical_point(
    corners: Array,
    rewards: Array,
    along: Array,
    across: Array,
    counts: Indices,
    a_knots: Array,
    b_knots: Array,
    backwards: bool,
    coefficients: Array,
    expected: Array,
    column: Indices,
) -> tuple[Array, Array, Array]:
    """Return each state's best position, as `along` and `across`, and its value. All are (S,).

    `rewards` (3, S) are those at the three `corners`. The given `along` and `across` list the
    critical points, state by state, with `counts[state]` of them for each.

    The continuation value at a node is  coefficients[node] · expected[column[state]].  If
    `expected` is empty, it is  coefficients[node, column[state]].
    """
    size, stride, n = len(counts), len(b_knots), 0
    best_along, best_across, value = np.zeros(size), np.zeros(size), np.full(size, -np.inf)
    # Each node's continuation value is kept, with the state for which it was computed.
    weight, known_for = np.empty(len(coefficients)), np.full(len(coefficients), -1)
    for state in range(size):
        # Each critical point's cell is looked for only among the few that the state can reach.
        i_first, i_last = _cells_covered(a_knots, corners, state, 0)
        j_first, j_last = _cells_covered(b_knots, corners, state, 1)
        for _ in range(counts[state]):
            s, t, n = along[n], across[n], n + 1
            rest = 1.0 - s - t
            a = rest * corners[0, state, 0] + s * corners[1, state, 0] + t * corners[2, state, 0]
            b = rest * corners[0, state, 1] + s * corners[1, state, 1] + t * corners[2, state, 1]
            total = rest * rewards[0, state] + s * rewards[1, state] + t * rewards[2, state]
            # Find the point's triangle as `Grid.stencil` does. Its nodes are one end of the cell's
            # diagonal, a corner beside the diagonal, and the other end.
            i = cell_among(a_knots, i_first, i_last, a)
            j = cell_among(b_knots, j_first, j_last, b)
            wide, tall = share_of(a_knots, i, a), share_of(b_knots, j, b)
            first, up = i * stride + j, 1
            if backwards:
                first, up, tall = first + 1, -1, 1.0 - tall
            nodes = first, first + (stride if wide > tall else up), first + stride + up
            shares = 1.0 - max(wide, tall), abs(wide - tall), min(wide, tall)
            for k in range(3):
                node, own = nodes[k], column[state]
                if known_for[node] != state:
                    found = 0.0 if expected.size else coefficients[node, own]
                    for f in range(expected.shape[1]):
                        found += coefficients[node, f] * expected[own, f]
                    weight[node], known_for[node] = found, state
                total += shares[k] * weight[node]
            if total > value[state]:
                best_along[state], best_across[state], value[state] = s, t, total
    return best_along, best_across, value


@kernel
def best_of_quadratic(
    w: Array, rewards: Array, corners: Array, vertices: Array, counts: Indices
) -> tuple[Array, Array, Array]:
    """Maximise  reward + w · (1, a, b, a², ab, b²)  over each state's polygon.

    Here a and b are the quadratic's own centred and scaled variables, and `corners` is given in
    them. `w` is (6, S), and `rewards` (3, S) are those at the corners. `vertices` and `counts` come
    from `outlines`. Returns the best position, as `along` and `across`, and its value: (S,) each.
    """
    along, across, value = np.empty(len(counts)), np.empty(len(counts)), np.empty(len(counts))
    for state in range(len(counts)):
        a, b = corners[0, state, 0], corners[0, state, 1]
        a_s, b_s = corners[1, state, 0] - a, corners[1, state, 1] - b
        a_t, b_t = corners[2, state, 0] - a, corners[2, state, 1] - b
        w_a, w_b, w_aa, w_ab, w_bb = w[1, state], w[2, state], w[3, state], w[4, state], w[5, state]
        by_a, by_b = w_a + 2 * w_aa * a + w_ab * b, w_b + w_ab * a + 2 * w_bb * b
        # In terms of (s, t), the objective is  base + by_s s + by_t t + ss s² + st s t + tt t².
        reward = rewards[0, state]
        base = reward + w[0, state] + a * (w_a + w_aa * a + w_ab * b) + b * (w_b + w_bb * b)
        by_s = rewards[1, state] - reward + by_a * a_s + by_b * b_s
        by_t = rewards[2, state] - reward + by_a * a_t + by_b * b_t
        ss = w_aa * a_s * a_s + w_ab * a_s * b_s + w_bb * b_s * b_s
        tt = w_aa * a_t * a_t + w_ab * a_t * b_t + w_bb * b_t * b_t
        st = 2 * w_aa * a_s * a_t + w_ab * (a_s * b_t + a_t * b_s) + 2 * w_bb * b_s * b_t

        # A concave objective has one peak, which is inside if it is to the left of every edge.
        determinant = 4 * ss * tt - st * st
        peak_inside = counts[state] > 2 and ss < 0.0 and determinant > 0.0
        peak_s = (st * by_t - 2 * tt * by_s) / determinant if peak_inside else 0.0
        peak_t = (st * by_s - 2 * ss * by_t) / determinant if peak_inside else 0.0
        best, best_s, best_t = -np.inf, 0.0, 0.0
        for k in range(counts[state]):
            following = k + 1 if k + 1 < counts[state] else 0
            s, t = vertices[state, k, 0], vertices[state, k, 1]
            ds, dt = vertices[state, following, 0] - s, vertices[state, following, 1] - t
            peak_inside = peak_inside and ds * (peak_t - t) - dt * (peak_s - s) > 0.0
            slope = ds * (by_s + 2 * ss * s + st * t) + dt * (by_t + st * s + 2 * tt * t)
            curvature = ss * ds * ds + st * ds * dt + tt * dt * dt
            # An objective that is convex along the edge peaks at one of its ends. Trying the start
            # is enough, since the other end is the start of the next edge.
            share = min(max(-0.5 * slope / curvature, 0.0), 1.0) if curvature < 0.0 else 0.0
            s, t = s + share * ds, t + share * dt
            total = s * (by_s + ss * s + st * t) + t * (by_t + tt * t)
            if total > best:
                best, best_s, best_t = total, s, t
        if peak_inside:
            best, best_s, best_t = 0.5 * (by_s * peak_s + by_t * peak_t), peak_s, peak_t
        along[state], across[state] = min(max(best_s, 0.0), 1.0), min(max(best_t, 0.0), 1.0)
        value[state] = base + best
    return along, across, value
