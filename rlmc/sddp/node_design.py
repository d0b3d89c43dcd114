"""Chooses how many nodes an autoregression gets at each step, and along which axes.

An axis is important if moving the factors along it changes the prices, limits or inflows by much
money, at this step or a later one. Important axes get more knots.
"""

import numpy as np

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.sddp.axes import FactorAxes
from rlmc.sddp.nodes import ChainNodes, GridNodes, Nodes
from rlmc.sddp.problem import LinearProblem
from rlmc.support.arrays import Array, Indices

# At accuracy 1, a step with one important axis gets this many nodes.
NODES_FOR_ONE_AXIS = 15
# Each further important axis multiplies the number of nodes by this.
TIMES_PER_AXIS = 2.4
# The most nodes that a step gets at accuracy 1.
MOST_NODES = 90
# An axis whose importance is below this share of the greatest does not raise the number of nodes.
LEAST_IMPORTANCE = 0.05
# Two knots show no curvature, and lie too close to the mean. So an axis has one, or at least three.
FEWEST_KNOTS = 3


def nodes_for(
    problem: LinearProblem, accuracy: float, most: int | None, coarsening: int = 1
) -> Nodes:
    """Return a Markov chain's states, or a grid of nodes for an autoregression.

    Args:
        accuracy: the default number of nodes at a step grows as its square root.
        most: the most nodes at a step, in place of that default. A number below 3 counts as 3.
        coarsening: divides the number of nodes, but no further than to the number that three knots
            on each important axis would need.
    """
    process, steps = problem.process, problem.steps
    if isinstance(process, MarkovChain):
        return ChainNodes(process)
    assert isinstance(process, Autoregression)
    axes = FactorAxes.of(process, steps)
    counts = np.ones((steps + 1, len(process.start)), np.int64)
    sensitivity = np.zeros(axes.to_factors.shape[1:])
    for step in range(steps, 0, -1):
        # A change in the factors affects this step, and reaches the later ones through the slope.
        slope = process.law(min(step, steps - 1)).slope
        sensitivity = _own_sensitivity(problem, step, axes) + slope.T @ sensitivity @ slope
        to_factors = axes.to_factors[step]
        importance = np.sqrt((to_factors.T @ sensitivity @ to_factors).diagonal().clip(0))
        if not axes.are_independent(step, process.law(step - 1)):  # only one axis can have knots
            is_main = np.arange(len(importance)) == importance.argmax()
            importance = np.where(is_main, importance, 0.0)
        counts[step] = _allocate_knots(_budget(importance, accuracy, most, coarsening), importance)
    return GridNodes(process, axes, counts)


def _own_sensitivity(problem: LinearProblem, step: int, axes: FactorAxes) -> Array:
    """Return S (p, p), where dᵀ S d is the squared effect in money of a change d in the factors.

    It covers this step alone, by finite differences of one standard deviation along each axis. A
    change in a price counts for a typical flow, and a change in a limit at half a typical price.
    """
    stage, mean, shifts = problem.stage_at(step), axes.means[step], axes.to_factors[step].T
    programmes = stage.programmes(step, np.vstack([mean + shifts, mean - shifts, mean]))
    limits = np.hstack([programmes.lower_bounds, programmes.upper_bounds])
    limits = np.nan_to_num(limits, posinf=0.0, neginf=0.0)
    sizes = np.append(stage.units, programmes.row_units())
    money = np.hstack(
        [programmes.objective * stage.units, limits / np.tile(sizes, 2) * stage.money_unit / 2]
    )
    changes = (money[:-1] - money[-1]).reshape(2, len(mean), -1)  # (up or down, axis, term)
    by_factor = axes.from_factors[step].T @ changes
    return (by_factor @ by_factor.swapaxes(1, 2)).mean(axis=0)


def _budget(importance: Array, accuracy: float, most: int | None, coarsening: int) -> float:
    """Return the most nodes that one step may have."""
    important_axes = int((importance > LEAST_IMPORTANCE * importance.max()).sum())
    at_accuracy_1 = min(NODES_FOR_ONE_AXIS * TIMES_PER_AXIS ** (important_axes - 1), MOST_NODES)
    full = at_accuracy_1 * accuracy**0.5 if most is None else most
    fewest = min(FEWEST_KNOTS**important_axes, full)
    return max(full / coarsening, fewest, FEWEST_KNOTS)


def _allocate_knots(budget: float, importance: Array) -> Indices:
    """Return the number of knots along each axis, (p,). Their product is at most `budget`.

    The interpolation error is about Σ importance / knots². Knots are added greedily, to the axis on
    which they lower that error most for their cost. The cost is the rise in log(number of nodes).
    """
    counts = np.ones(len(importance), np.int64)
    while True:
        more = np.maximum(counts + 1, FEWEST_KNOTS)
        gains = importance * (1.0 / counts**2 - 1.0 / more**2) / np.log(more / counts)
        is_affordable = counts.prod() * more / counts <= budget
        gains = np.where(is_affordable, gains, 0.0)
        if gains.max() <= 0:
            return counts
        counts[gains.argmax()] = more[gains.argmax()]
