"""Bellman steps on all pairs of factor points and inventory levels, vectorised over the points.

A kernel that ends with `out, begin, stop` fills those rows of `out`, so threads can share it.
"""

from typing import Any

import numpy as np

from rlmc._kernels import kernel
from rlmc.support.checks import Array

SLOTS = 509


@kernel
def runs(starts: Any, at: Array, nodes: Any, shares: Array, longest: int) -> Any:
    """Merge each candidate with the same one at the next levels, up to a multiple of `longest`.

    Returns how many levels each stands for: 0 if it was merged into an earlier one.
    """
    lengths, heads = np.ones(len(at), np.int64), np.arange(len(at))
    for level in range(1, len(starts) - 1):
        size = starts[level] - starts[level - 1]
        if level % longest and size == starts[level + 1] - starts[level]:
            for c in range(starts[level], starts[level + 1]):
                same = at[c, 0] == at[c - size, 0] and at[c, 1] == at[c - size, 1]
                for e in range(nodes.shape[1]):
                    same &= abs(shares[c, e] - shares[c - size, e]) < 1e-12
                    same &= shares[c, e] == 0.0 or nodes[c, e] == nodes[c - size, e] + 1
                if same:
                    heads[c], lengths[c] = heads[c - size], 0
                    lengths[heads[c]] += 1
    return lengths


@kernel
def bellman(
    starts: Any, at: Array, nodes: Any, shares: Array, lengths: Any, longest: int,
    w: Array, rewards: Array, n: int, out: Array, begin: int, stop: int,
) -> None:  # fmt: skip
    """out (levels, points) = the best of each level's stencils, with rewards[:, n] and w.

    A run of levels is one stretch of memory, which vectorises however few the points are.
    """
    points, width, ahead, best = w.shape[1], nodes.shape[1], w.reshape(-1), out.reshape(-1)
    begin, stop = begin + -begin % longest, min(stop + -stop % longest, len(out))
    # Most levels share their positions, so the rewards there are kept, hashed by position.
    slots = SLOTS if len(at) > 8 * len(out) else 31
    gains, held = np.empty((slots + 1, longest * points)), np.full((slots, 3), -1.0)
    best[begin * points : stop * points] = -np.inf
    for level in range(begin, stop):
        paid, row = min(level, rewards.shape[2] - 1), np.uint64(level * points)
        for c in range(starts[level], starts[level + 1]):
            if lengths[c] == 0:
                continue
            place, t, size = at[c, 0], at[c, 1], np.uint64(lengths[c] * points)
            g = np.uint32(np.uint32(place * 1013.0 + t * 7919.0) % np.uint32(slots))
            if held[g, 0] != place or held[g, 1] != t or held[g, 2] != paid:
                held[g, 0], held[g, 1], held[g, 2] = place, t, paid
                b = int(place)
                for m in range(points):
                    gains[g, m] = rewards[b, n, paid, m]
                for m in range(points if place > b else 0):
                    gains[g, m] += (place - b) * (rewards[b + 1, n, paid, m] - gains[g, m])
                for m in range(points if t else 0):
                    gains[g, m] += t * (rewards[2, n, paid, m] - rewards[0, n, paid, m])
                for copy in range(1, longest):
                    for m in range(np.uint64(points)):
                        gains[g, np.uint64(copy * points) + m] = gains[g, m]
            j, k = np.uint64(nodes[c, 0] * points), np.uint64(nodes[c, 1] * points)
            first, second = shares[c, 0], shares[c, 1]
            if second == 0.0:
                for m in range(size):
                    best[row + m] = max(best[row + m], gains[g, m] + ahead[j + m])
                continue
            for e in range(2, width):
                other, share = np.uint64(nodes[c, e] * points), shares[c, e]
                if share != 0.0:
                    for m in range(size):
                        gains[slots, m] = gains[g, m] + share * ahead[other + m]
                    g = np.uint32(slots)
            for m in range(size):
                total = gains[g, m] + first * ahead[j + m] + second * ahead[k + m]
                best[row + m] = max(best[row + m], total)


@kernel
def bellman_on_chain(
    knots: Array,
    levels: Array,
    w: Array,
    rewards: Array,
    moves: Array,
    slack: float,
    out: Array,
    begin: int,
    stop: int,
) -> None:
    """As `bellman`, for one linear control whose moves (B, levels, points) vary by point.

    Where a piece of the reward meets a cell of the grid the objective is linear, so it peaks at
    one end of their overlap. No point needs a search or a branch of its own.
    """
    points, pieces = w.shape[1], len(moves) - 1
    shared = moves.shape[1] == 1 and rewards.shape[1] == 1
    least, most, reward = np.empty((3, pieces, points))
    slope, reach = np.empty((pieces, points)), np.empty((pieces, 2))
    for level in range(begin, stop):
        row, paid = min(level, moves.shape[1] - 1), min(level, rewards.shape[1] - 1)
        for b in range(0 if shared and level > begin else pieces):
            for m in range(points):
                start, end = moves[b, row, m], moves[b + 1, row, m]
                rise = rewards[b + 1, paid, m] - rewards[b, paid, m]
                flat = abs(end - start) <= slack
                least[b, m], most[b, m] = min(start, end), max(start, end)
                slope[b, m] = 0.0 if flat else rise / (end - start)
                reward[b, m] = rewards[b, paid, m] + (
                    max(rise, 0.0) if flat else -slope[b, m] * start
                )
            reach[b, 0], reach[b, 1] = least[b].min() - slack, most[b].max() + slack
        for m in range(points):
            out[level, m] = -np.inf
        for j in range(len(knots) - 1):
            left, right = knots[j] - levels[level], knots[j + 1] - levels[level]
            if left == right and knots[0] < knots[-1]:
                continue
            shrink = 1.0 / (right - left) if right > left else 0.0
            for b in range(pieces):
                for m in range(points if right >= reach[b, 0] and left <= reach[b, 1] else 0):
                    low, high = max(least[b, m], left), min(most[b, m], right)
                    tilt = (w[j + 1, m] - w[j, m]) * shrink
                    both = tilt + slope[b, m]
                    total = reward[b, m] + w[j, m] - tilt * left + max(both * low, both * high)
                    out[level, m] = max(out[level, m], total if low <= high + slack else -np.inf)


@kernel
def slide(
    source: Array,
    origin: Any,
    direction: Any,
    count: int,
    gain: Array,
    out: Array,
    begin: int,
    stop: int,
) -> None:
    """out[node] = max over k ≤ count of source[node + origin + k direction] + k gain.

    Both are (n₁, n₂, points), and `source` is -inf beyond its edges.
    """
    points, width = len(gain), out.shape[1]
    # A row of nodes is one run in memory, which vectorises however few the points are.
    gains = np.empty(width * points)
    for j in range(len(gains)):
        gains[j] = gain[j % points]
    for a in range(begin, stop):
        best = out[a].reshape(-1)
        best[:] = -np.inf
        for k in range(count + 1):
            i, shift = a + origin[0] + k * direction[0], origin[1] + k * direction[1]
            first, last = max(-shift, 0), min(source.shape[1] - shift, width)
            if 0 <= i < source.shape[0] and first < last:
                row = source[i].reshape(-1)[(first + shift) * points :]
                part, times = best[first * points : last * points], float(k)
                for j in range(len(part)):
                    part[j] = max(part[j], row[j] + times * gains[j])


@kernel
def sweep(
    starts: Any,
    at: Array,
    nodes: Any,
    shares: Array,
    lengths: Any,
    longest: int,
    rewards: Array,
    expected: Array,
    projection: Array,
    tables: Array,
    first: int,
    last: int,
) -> bool:
    """Regress-later from step `last` back to `first`, whose rewards end the axis of steps.

    Table n - 1 is the projection of the values at step n. Returns False at a dead end.
    """
    shape = (tables.shape[1], expected.shape[1])
    w, value = np.empty(shape), np.empty(shape)
    for n in range(last, first - 1, -1):
        np.dot(tables[n], expected, w)
        paid = max(rewards.shape[1] - 1 - (last - n), 0)
        bellman(starts, at, nodes, shares, lengths, longest, w, rewards, paid, value, 0, len(value))
        np.dot(value, projection, tables[n - 1])
    return bool(np.isfinite(tables[first - 1].sum()))
