"""Finds out whether prices are exponentials of the factors, as in a lognormal model.

The value then grows like exp(g · x), which linear splines follow badly. So the default solver
multiplies its splines by that exponential. This file measures the vector g, the *growth*.
"""

import numpy as np

from rlmc.problems.autoregression import Moments, require_autoregression
from rlmc.problems.problem import Problem
from rlmc.problems.whitening import Whitening
from rlmc.solvers.local.coordinates import probed_steps, reward_differences
from rlmc.support.arrays import Array
from rlmc.support.tolerances import NEGLIGIBLE

# A reward counts as exponential if its growth rates, measured one standard deviation apart, agree
# to within this share.
STEADY = 0.25
# If this many probed steps, the first, the last and the middle one, show the same growth, the
# others are not probed.
FIRST_LOOKS = 3
# A value's growth per standard deviation is ignored below this, where plain splines do as well.
LEAST_GROWTH = 0.1
# A reward's growth per standard deviation is ignored above this, where the value comes from paths
# too rare to simulate.
MOST_GROWTH = 4.0
# The direction of steepest ascent is found by secants this many standard deviations to either side.
SECANT = 0.1


def price_growth(problem: Problem, moments: Moments, whitening: Whitening) -> Array:
    """Return g (steps + 1, p) such that each step's rewards vary as a + b exp(g · x).

    g is measured at a few steps, and interpolated between them. It is 0 at a measured step whose
    rewards have another form.
    """
    by_step: dict[int, Array] = {}
    probed = probed_steps(problem).tolist()
    for step in dict.fromkeys([probed[0], probed[-1], probed[len(probed) // 2], *probed]):
        growth = _growth_at(problem, moments, whitening, step)
        if growth is None:
            continue
        by_step[step] = growth
        if len(by_step) == FIRST_LOOKS and _agree(list(by_step.values()), whitening):
            break
    by_step = dict(sorted(by_step.items()))
    if not by_step:
        return np.zeros(moments.means.shape)
    all_steps, by_factor = range(problem.steps + 1), np.array(list(by_step.values())).T
    return np.column_stack([np.interp(all_steps, list(by_step), own) for own in by_factor])


def value_growth(problem: Problem, of_prices: Array, whitening: Whitening) -> Array:
    """Return the value's growth (steps + 1, p), or 0 if it is too small to matter.

    The value is a sum of later prices, so its growth is taken as the mean growth of their
    conditional expectations. `of_prices` is the result of `price_growth`.
    """
    if not of_prices.any():
        return np.zeros_like(of_prices)
    process, total = require_autoregression(problem.process, "Regress-later"), of_prices.copy()
    for step in reversed(range(problem.steps)):
        total[step] += total[step + 1] @ process.law(step).slope
    growth = total / np.arange(len(total), 0, -1)[:, None]
    per_standard_deviation = np.linalg.norm(growth @ whitening.to_factors, axis=1).mean()
    return growth if per_standard_deviation > LEAST_GROWTH else np.zeros_like(growth)


def _agree(growths: list[Array], whitening: Whitening) -> bool:
    """Whether the growths (p,) are the same, per standard deviation of the factors."""
    return bool(np.ptp(growths @ whitening.to_factors, axis=0).max() < NEGLIGIBLE)


def _growth_at(problem: Problem, moments: Moments, whitening: Whitening, step: int) -> Array | None:
    """Return the growth (p,) of one step's rewards, or None if none depends on the factors."""
    differences = reward_differences(problem, moments.means, np.array([step]))
    axes = whitening.to_factors.T
    above, below = np.hsplit(differences(SECANT * np.vstack([axes, -axes])), 2)
    steepest = np.abs(above - below).sum(axis=1).argmax()
    gradient = (above - below)[steepest]
    if not gradient.any():  # as when the store is closed
        return None
    uphill = gradient / np.linalg.norm(gradient)
    five_points = np.outer(np.arange(-2, 3), uphill @ axes)  # a standard deviation apart
    rises = np.diff(differences(five_points)[steepest])  # differencing drops the constant
    return _exponential_rate(rises) * uphill @ whitening.from_factors


def _exponential_rate(rises: Array) -> float:
    """Return the mean log of the ratio of successive `rises`, if they are exponential.

    It is 0 unless they are all positive, and the log is steady and below `MOST_GROWTH` in size.
    """
    if not (rises > 0).all():
        return 0.0
    rates = np.diff(np.log(rises))
    size = abs(rates.mean())
    is_steady = np.ptp(rates) <= STEADY * size
    return float(rates.mean()) if is_steady and NEGLIGIBLE < size < MOST_GROWTH else 0.0
