"""Exact decisions when the continuation value is quadratic in one or two variables.

The variables are z = (carry · inventory + argument - centre) / scale: the next inventory
(carry 1, argument = move), or for control randomisation the control itself (carry 0).
"""

import numpy as np

from rlmc._kernels import kernel
from rlmc.support.checks import Array


@kernel
def _line(
    chain: bool,
    w: Array,
    rewards: Array,
    moves: Array,
    arguments: Array,
    inventory: Array,
    frame: tuple[float, float, float],
    low: float,
    high: float,
    slack: float,
    at: Array,
    value: Array,
) -> None:
    """One row of states. The loops over points are branch-free, so they vectorise."""
    carry, centre, scale = frame
    shrink = 1.0 / scale
    points = len(inventory)
    one_move, one_argument = moves.shape[1] == 1, arguments.shape[1] == 1
    for m in range(points):
        value[m], at[m] = -np.inf, 0.0
    if not chain:
        for b in range(len(rewards)):
            for m in range(points):
                after = inventory[m] + (moves[b, 0] if one_move else moves[b, m])
                argument = arguments[b, 0] if one_argument else arguments[b, m]
                z = (carry * inventory[m] + argument - centre) * shrink
                total = rewards[b, m] + w[0, m] + z * (w[1, m] + z * w[2, m])
                better = (total > value[m]) & (after >= low - slack) & (after <= high + slack)
                value[m] = total if better else value[m]
                at[m] = b if better else at[m]
        return
    for b in range(len(rewards) - 1):
        for m in range(points):
            move = moves[b, 0] if one_move else moves[b, m]
            span = (moves[b + 1, 0] if one_move else moves[b + 1, m]) - move
            after = inventory[m] + move
            feasible = (max(after, after + span) >= low - slack) & (
                min(after, after + span) <= high + slack
            )
            flat = abs(span) <= slack
            to_low = 0.0 if flat else (low - after) / span
            to_high = 1.0 if flat else (high - after) / span
            first = min(max(min(to_low, to_high), 0.0), 1.0)
            last = min(max(max(to_low, to_high), 0.0), 1.0)
            argument = arguments[b, 0] if one_argument else arguments[b, m]
            dz = (
                (arguments[b + 1, 0] if one_argument else arguments[b + 1, m]) - argument
            ) * shrink
            z = (carry * inventory[m] + argument - centre) * shrink
            slope = rewards[b + 1, m] - rewards[b, m] + dz * (w[1, m] + 2.0 * z * w[2, m])
            bend = dz * dz * w[2, m]
            end = last if slope + bend * (first + last) > 0.0 else first
            s = min(max(-0.5 * slope / bend, first), last) if bend < 0.0 else end
            total = rewards[b, m] + w[0, m] + z * (w[1, m] + z * w[2, m]) + s * (slope + s * bend)
            better = (total > value[m]) & feasible
            value[m] = total if better else value[m]
            at[m] = b + s if better else at[m]


@kernel
def best_on_line(
    chain: bool,
    w: Array,
    rewards: Array,
    moves: Array,
    arguments: Array,
    inventory: Array,
    frame: tuple[float, float, float],
    low: float,
    high: float,
    slack: float,
) -> tuple[Array, Array]:
    """Maximise reward + w₀ + w₁ z + w₂ z² for inventory (levels, points); menus level first."""
    at, value = np.zeros((2, *inventory.shape)), np.empty(inventory.shape)
    for row in range(len(inventory)):
        _line(
            chain,
            w,
            rewards[min(row, len(rewards) - 1)],
            moves[min(row, len(moves) - 1)],
            arguments[min(row, len(arguments) - 1)],
            inventory[row],
            frame,
            low,
            high,
            slack,
            at[0, row],
            value[row],
        )
    return at, value


@kernel
def roll_forward(
    chain: bool,
    first: int,
    w: Array,
    rewards: Array,
    moves: Array,
    paths: Array,
    inventory: Array,
    frame: tuple[float, float, float],
    limits: Array,
    slack: float,
) -> Array:
    """Follow the policy from step `first` to the end along `paths`, updating `inventory`.

    w (N, 3, M), rewards (N, B, M) and moves (N, B, M or 1) are stored for every path.
    Returns each path's total reward, which is -inf if it met a dead end.
    """
    n, options = len(paths), rewards.shape[1]
    shared = moves.shape[2] == 1
    some_w, some_rewards, some_moves = (
        np.empty((3, n)),
        np.empty((options, n)),
        np.empty((options, n)),
    )
    at, value, total = np.empty(n), np.empty(n), np.zeros(n)
    for step in range(first, len(w)):
        here_w, here_rewards, here_moves = w[step], rewards[step], moves[step]
        if n < w.shape[2]:
            _take(here_w, paths, some_w)
            _take(here_rewards, paths, some_rewards)
            here_w, here_rewards = some_w, some_rewards
            if not shared:
                _take(here_moves, paths, some_moves)
                here_moves = some_moves
        low, high = limits[step + 1, 0], limits[step + 1, 1]
        _line(
            chain, here_w, here_rewards, here_moves, here_moves, inventory, frame, low, high, slack,
            at, value,
        )  # fmt: skip
        for m in range(n):
            b, column = np.uint32(at[m]), 0 if shared else m
            move, reward = here_moves[b, column], here_rewards[b, m]
            if chain:
                s, ahead = at[m] - b, min(b + 1, options - 1)
                move += s * (here_moves[ahead, column] - move)
                reward += s * (here_rewards[ahead, m] - reward)
            inventory[m] = min(max(inventory[m] + move, low), high)
            total[m] += reward if value[m] > -np.inf else -np.inf
    return total


@kernel
def _take(table: Array, columns: Array, out: Array) -> None:
    for row in range(len(table)):
        for m in range(len(columns)):
            out[row, m] = table[row, np.uint64(columns[m])]


@kernel
def best_on_polygon(
    w: Array,
    rewards: Array,
    arguments: Array,
    inventory: Array,
    carry: float,
    centre: Array,
    scale: Array,
    vertices: Array,
    sizes: Array,
) -> tuple[Array, Array]:
    """Maximise reward + w · (1, a, b, a², ab, b²) over vertices, edges and the interior."""
    levels, points = len(inventory), w.shape[1]
    at, value = np.zeros((2, levels, points)), np.full((levels, points), -np.inf)
    z = np.empty((3, 2))
    for level in range(levels):
        row, paid = min(level, arguments.shape[1] - 1), min(level, rewards.shape[1] - 1)
        for m in range(points):
            column, own = min(m, arguments.shape[2] - 1), min(m, sizes.shape[1] - 1)
            for d in range(2):
                first = arguments[0, row, column, d]
                here = inventory[level, min(m, inventory.shape[1] - 1), d]
                z[0, d] = (carry * here + first - centre[d]) / scale[d]
                for k in range(1, 3):
                    z[k, d] = (arguments[k, row, column, d] - first) / scale[d]
            a, b, a_s, b_s, a_t, b_t = z[0, 0], z[0, 1], z[1, 0], z[1, 1], z[2, 0], z[2, 1]
            aa, ab, bb = w[3, m], w[4, m], w[5, m]
            by_a, by_b = w[1, m] + 2 * aa * a + ab * b, w[2, m] + ab * a + 2 * bb * b
            # In the position (s, t), the objective is base + gs s + gt t + ss s² + st s t + tt t².
            reward = rewards[0, paid, m]
            base = reward + w[0, m] + a * (w[1, m] + aa * a + ab * b) + b * (w[2, m] + bb * b)
            gs = rewards[1, paid, m] - reward + by_a * a_s + by_b * b_s
            gt = rewards[2, paid, m] - reward + by_a * a_t + by_b * b_t
            ss = aa * a_s * a_s + ab * a_s * b_s + bb * b_s * b_s
            tt = aa * a_t * a_t + ab * a_t * b_t + bb * b_t * b_t
            st = 2 * aa * a_s * a_t + ab * (a_s * b_t + a_t * b_s) + 2 * bb * b_s * b_t
            n, determinant = sizes[level, own], 4 * ss * tt - st * st
            inside = n > 2 and ss < 0.0 and determinant > 0.0
            peak_s = (st * gt - 2 * tt * gs) / determinant if inside else 0.0
            peak_t = (st * gs - 2 * ss * gt) / determinant if inside else 0.0
            best, best_s, best_t = -np.inf, 0.0, 0.0
            for k in range(n):
                j = k + 1 if k + 1 < n else 0
                s, t = vertices[level, own, k, 0], vertices[level, own, k, 1]
                ds, dt = vertices[level, own, j, 0] - s, vertices[level, own, j, 1] - t
                inside = inside and ds * (peak_t - t) - dt * (peak_s - s) > 0.0
                slope = ds * (gs + 2 * ss * s + st * t) + dt * (gt + st * s + 2 * tt * t)
                bend = ss * ds * ds + st * ds * dt + tt * dt * dt
                # A convex edge peaks at a vertex, and each vertex starts one edge.
                share = min(max(-0.5 * slope / bend, 0.0), 1.0) if bend < 0.0 else 0.0
                s, t = s + share * ds, t + share * dt
                total = s * (gs + ss * s + st * t) + t * (gt + tt * t)
                if total > best:
                    best, best_s, best_t = total, s, t
            if inside:
                best, best_s, best_t = 0.5 * (gs * peak_s + gt * peak_t), peak_s, peak_t
            at[0, level, m] = min(max(best_s, 0.0), 1.0)
            at[1, level, m] = min(max(best_t, 0.0), 1.0)
            value[level, m] = base + best
    return at, value
