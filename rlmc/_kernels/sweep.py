"""Bellman steps on all pairs of factor points and inventory levels, vectorised over the points."""

from typing import Any

import numpy as np

from .._checks import Array
from . import kernel


@kernel
def bellman(
    starts: Any, at: Array, nodes: Any, shares: Array, w: Array, rewards: Array, n: int, out: Array
) -> None:
    """out (levels, points) = the best of each level's stencils, with rewards[:, n] and w."""
    points = w.shape[1]
    mixed = np.empty(points)
    last = len(rewards) - 1
    for level in range(len(out)):
        paid = min(level, rewards.shape[2] - 1)
        for m in range(points):
            out[level, m] = -np.inf
        for c in range(starts[level], starts[level + 1]):
            b, j = np.uint32(at[c, 0]), nodes[c, 0]
            s, t = at[c, 0] - b, at[c, 1]
            ahead, side = np.uint32(min(int(b) + 1, last)), np.uint32(min(2, last))
            plain = s == 0.0 and t == 0.0
            if shares[c, 1] == 0.0 and plain:
                for m in range(points):
                    out[level, m] = max(out[level, m], rewards[b, n, paid, m] + w[j, m])
                continue
            if shares[c, 1] == 0.0:
                for m in range(points):
                    reward = (1.0 - s) * rewards[b, n, paid, m] + s * rewards[ahead, n, paid, m]
                    reward += t * (rewards[side, n, paid, m] - rewards[0, n, paid, m])
                    out[level, m] = max(out[level, m], reward + w[j, m])
                continue
            k, first, second = nodes[c, 1], shares[c, 0], shares[c, 1]
            for m in range(points):
                mixed[m] = first * w[j, m] + second * w[k, m]
            for e in range(2, nodes.shape[1]):
                k, share = nodes[c, e], shares[c, e]
                for m in range(points if share else 0):
                    mixed[m] += share * w[k, m]
            if plain:
                for m in range(points):
                    out[level, m] = max(out[level, m], rewards[b, n, paid, m] + mixed[m])
                continue
            for m in range(points):
                reward = (1.0 - s) * rewards[b, n, paid, m] + s * rewards[ahead, n, paid, m]
                reward += t * (rewards[side, n, paid, m] - rewards[0, n, paid, m])
                out[level, m] = max(out[level, m], reward + mixed[m])


@kernel
def slide(source: Array, origin: Any, direction: Any, count: int, gain: Array, out: Array) -> None:
    """out[node] = max over k ≤ count of source[node + origin + k direction] + k gain.

    Both are (n₁, n₂, points), and `source` is -inf beyond its edges.
    """
    points = len(gain)
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            for m in range(points):
                out[a, b, m] = -np.inf
            for k in range(count + 1):
                i, j = a + origin[0] + k * direction[0], b + origin[1] + k * direction[1]
                if 0 <= i < source.shape[0] and 0 <= j < source.shape[1]:
                    row, column, times = np.uint32(i), np.uint32(j), float(k)
                    for m in range(points):
                        out[a, b, m] = max(out[a, b, m], source[row, column, m] + times * gain[m])


@kernel
def sweep(
    starts: Any,
    at: Array,
    nodes: Any,
    shares: Array,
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
        bellman(
            starts, at, nodes, shares, w, rewards, max(rewards.shape[1] - 1 - (last - n), 0), value
        )
        np.dot(value, projection, tables[n - 1])
    return bool(np.isfinite(tables[first - 1].sum()))
