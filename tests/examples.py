"""Small problems written as a user would: plain functions over rows, and no declared structure."""

import numpy as np

import rlmc

PAPER = rlmc.Polynomials("1 x i x*i x^2 i^2 x^2*i x^2*i^2")


def shop(**changes):
    """Buy or sell one unit of four at a mean-reverting price."""
    given = {
        "steps": 12,
        "process": rlmc.Autoregression(10.0, slope=0.6, intercept=4.0, covariance=4.0),
        "controls": rlmc.Finite([0, 1, -1]),
        "transition": lambda step, i, u: i + u,
        "reward": lambda step, x, i, u: -u[:, 0] * x[:, 0] - 0.3 * np.abs(u[:, 0]),
        "terminal": lambda x, i: 10.0 * i[:, 0],
        "capacity": 4,
        "start_inventory": 0,
    }
    return rlmc.Problem(**given | changes)


def battery(**changes):
    """The shop with any amount up to 1.5 in or 1 out."""
    controls = rlmc.Continuous(-1.0, 1.5, linear=True, kinks=[0.0])
    return shop(**{"controls": controls} | changes)


def leaky(**changes):
    """A store that loses 3% a step, and fills more slowly as it fills."""
    controls = rlmc.Continuous(-1.0, lambda step, x, i: 1.5 - 0.25 * i, linear=True, kinks=[0.0])
    return shop(**{"controls": controls, "transition": lambda step, i, u: 0.97 * i + u} | changes)


def linear_quadratic(steps=5, slope=0.5, cost=2.0, width=1):
    """Trading at a quadratic cost, never near a limit. Returns the problem and its optimum.

    The final stock is worth nothing and the price has mean 0, so the best trade is -x / (2 cost),
    which earns x² / (4 cost). The first inventory alone is paid for.
    """
    problem = rlmc.Problem(
        steps=steps,
        process=rlmc.Autoregression(1.0, slope=slope, covariance=1.0),
        controls=rlmc.Continuous([-3.0] * width, 3.0),
        transition=lambda step, i, u: i + u,
        reward=lambda step, x, i, u: -u[:, 0] * x[:, 0] - cost * (u**2).sum(axis=1),
        capacity=[1e4] * width,
        start_inventory=5e3,
    )
    squares = [slope ** (2 * n) + (1 - slope ** (2 * n)) / (1 - slope**2) for n in range(steps)]
    return problem, sum(squares) / (4 * cost)
