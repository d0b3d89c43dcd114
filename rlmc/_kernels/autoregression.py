"""An autoregression: its random steps, and its mean and covariance at every step."""

from typing import Any

import numpy as np

from rlmc._kernels import kernel
from rlmc.support.checks import Array


@kernel
def propagate(
    start: Array, slopes: Array, drifts: Array, noises: Array, steps: int
) -> tuple[Array, Array]:
    """Means (steps + 1, p) and covariances (steps + 1, p, p). A single law serves all steps."""
    p = len(start)
    means, covariances = np.zeros((steps + 1, p)), np.zeros((steps + 1, p, p))
    for a in range(p):
        means[0, a] = start[a]
    for n in range(steps):
        k = min(n, len(slopes) - 1)
        for a in range(p):
            means[n + 1, a] = drifts[k, a]
            for b in range(p):
                means[n + 1, a] += slopes[k, a, b] * means[n, b]
                total = noises[k, a, b]
                for c in range(p):
                    for d in range(p):
                        total += slopes[k, a, c] * covariances[n, c, d] * slopes[k, b, d]
                covariances[n + 1, a, b] = total
    return means, covariances


@kernel
def advance(
    rng: Any, x: Array, slope: Array, thresholds: Array, shifts: Array, roots: Array, out: Array
) -> None:
    """Fill out (steps, M, p), going on from x. The draws are NumPy's, at a third of the cost."""
    size, p = x.shape
    normal = np.empty(p)
    for step in range(len(out)):
        after = out[step]
        if p == 1 and len(thresholds) == 0:
            keep, shift, spread = slope[0, 0], shifts[0, 0], roots[0, 0, 0]
            for m in range(size):
                after[m, 0] = keep * x[m, 0] + shift + spread * rng.standard_normal()
        else:
            for m in range(size):
                c, draw = 0, rng.random() if len(thresholds) else 0.0
                while c < len(thresholds) and draw >= thresholds[c]:
                    c += 1
                for a in range(p):
                    normal[a] = rng.standard_normal()
                for a in range(p):
                    total = shifts[c, a]
                    for b in range(p):
                        total += slope[a, b] * x[m, b] + roots[c, a, b] * normal[b]
                    after[m, a] = total
        x = after
