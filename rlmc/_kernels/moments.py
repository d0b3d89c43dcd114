"""The mean and covariance of an autoregression at every step."""

import numpy as np

from .._checks import Array
from . import kernel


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
