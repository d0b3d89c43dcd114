"""Plain NumPy versions of the algorithms, written apart from the package to check and time it."""

import numpy as np


def paper_basis(x, x2, i):
    """1, x, i, xi, x², i², x²i, x²i². For expectations, pass the conditional moments of x."""
    return np.column_stack([np.ones_like(x), x, i, x * i, x2, i**2, x2 * i, x2 * i**2])


def regress_later(
    rng, points, steps=200, reversion=2.0, mean=5.0, volatility=5.0, rate=11.5, fee=2.0
):
    """Algorithm 3 by value iteration on the arbitrage problem. Returns its value function."""
    dt = 1 / steps

    def drift(x):
        return x + reversion * (mean - x) * dt

    def best(n, x, i):
        ahead = drift(x)
        ahead2 = ahead**2 + volatility**2 * dt
        value = np.full(len(x), -np.inf)
        for u in (0.0, rate, -rate):
            after = i + u * dt
            total = -(u + fee * (u != 0)) * x * dt + paper_basis(ahead, ahead2, after) @ alpha[n]
            value = np.maximum(value, np.where((after >= 0) & (after <= 1), total, -np.inf))
        return value

    x = np.full((steps + 1, points), 5.0)
    for n in range(steps):
        x[n + 1] = drift(x[n]) + volatility * np.sqrt(dt) * rng.standard_normal(points)
    i = rng.random(points)
    value, alpha = 0.5 * x[steps] * i, np.zeros((steps, 8))
    for n in reversed(range(steps)):
        alpha[n] = np.linalg.lstsq(paper_basis(x[n + 1], x[n + 1] ** 2, i), value)[0]
        i = rng.random(points)
        value = best(n, x[n], i)
    return best
