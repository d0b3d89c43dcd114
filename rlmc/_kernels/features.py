"""Basis functions at many points, and the sums of a least-squares fit."""

from typing import Any

import numpy as np

from rlmc._kernels import kernel
from rlmc.support.checks import Array


@kernel
def monomials(points: Array, gains: Array, shifts: Array, parents: Any) -> Array:
    """Monomials (K, M) of z = gains · points + shifts.

    Row 0 is 1, and row k is row parents[k, 0] times z[parents[k, 1]].
    """
    size, width = points.shape
    flat, out = points.reshape(-1), np.empty((len(parents), size))
    for m in range(size):
        out[0, m] = 1.0
    for k in range(1, len(parents)):
        parent, d = parents[k, 0], parents[k, 1]
        gain, shift = gains[d], shifts[d]
        if width == 1:
            for m in range(size):
                out[k, m] = out[parent, m] * (gain * flat[m] + shift)
        else:
            for m in range(size):
                out[k, m] = out[parent, m] * (gain * points[m, d] + shift)
    return out


@kernel
def normal_equations(left: Array, right: Array, pairs: Any, target: Array) -> Array:
    """The Gram matrix of the products left[k] · right[j], target last; lower half only."""
    size, width = len(pairs) + 1, 384
    gram, block = np.zeros((size, size + 3)), np.zeros((size + 3, width))
    for start in range(0, len(target), width):
        n = min(width, len(target) - start)
        for t in range(size - 1):
            a, b = left[pairs[t, 0], start:], right[pairs[t, 1], start:]
            for m in range(n):
                block[t, m] = a[m] * b[m]
        y = target[start:]
        for m in range(n):
            block[size - 1, m] = y[m]
        # Four sums a pass, so that row t is loaded a quarter as often.
        for t in range(size):
            for u in range(0, t + 1, 4):
                s0 = s1 = s2 = s3 = 0.0
                for m in range(n):
                    s0 += block[t, m] * block[u, m]
                    s1 += block[t, m] * block[u + 1, m]
                    s2 += block[t, m] * block[u + 2, m]
                    s3 += block[t, m] * block[u + 3, m]
                for k, total in enumerate((s0, s1, s2, s3)):
                    gram[t, u + k] += total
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
