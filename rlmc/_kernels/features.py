"""Basis functions at many points, and the sums of a least-squares fit."""

from typing import Any

import numpy as np

from .._checks import Array
from . import kernel


@kernel
def monomials(points: Array, centre: Array, scale: Array, parents: Any) -> Array:
    """Rows (K, M). Row 0 is 1, and row k is row parents[k, 0] times variable parents[k, 1]."""
    size, width = points.shape
    flat, out = points.reshape(-1), np.empty((len(parents), size))
    out[0] = 1.0
    for k in range(1, len(parents)):
        parent, d = parents[k, 0], parents[k, 1]
        shift, shrink = centre[d], 1.0 / scale[d]
        if width == 1:
            for m in range(size):
                out[k, m] = out[parent, m] * ((flat[m] - shift) * shrink)
        else:
            for m in range(size):
                out[k, m] = out[parent, m] * ((points[m, d] - shift) * shrink)
    return out


@kernel
def normal_equations(left: Array, right: Array, pairs: Any, target: Array) -> Array:
    """The Gram matrix of the products left[k] · right[j], with the target as a last row."""
    size, width = len(pairs) + 1, 256
    gram, block = np.zeros((size, size)), np.empty((size, width))
    for start in range(0, len(target), width):
        n = min(width, len(target) - start)
        for t in range(size - 1):
            a, b = left[pairs[t, 0], start:], right[pairs[t, 1], start:]
            for m in range(n):
                block[t, m] = a[m] * b[m]
        y = target[start:]
        for m in range(n):
            block[size - 1, m] = y[m]
        for t in range(size):
            for u in range(min(t + 1, size - 1)):
                total = 0.0
                for m in range(n):
                    total += block[t, m] * block[u, m]
                gram[t, u] += total
    return gram


@kernel
def cholesky_solve(gram: Array) -> Array:
    """Solve `normal_equations`. Returns nothing if a function is nearly a mix of earlier ones."""
    size = len(gram) - 1
    factor = np.zeros((size + 1, size))
    for t in range(size + 1):
        for u in range(min(t + 1, size)):
            rest = gram[t, u]
            for k in range(u):
                rest -= factor[t, k] * factor[u, k]
            if u < t:
                factor[t, u] = rest / factor[u, u]
            elif rest > 1e-7 * gram[t, t]:
                factor[t, t] = np.sqrt(rest)
            else:
                return np.empty(0)
    solution = factor[size].copy()
    for t in range(size - 1, -1, -1):
        for u in range(t + 1, size):
            solution[t] -= factor[u, t] * solution[u]
        solution[t] /= factor[t, t]
    return solution
