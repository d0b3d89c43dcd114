"""Chooses how many nodes an autoregression gets at each step, and along which axes.

An axis is important if moving the factors along it changes the prices, limits or inflows by much
money, at this step or a later one. Important axes get more knots. An axis also gets knots in
its tails if it has rare jumps, or if those changes are far steeper in the tails than near the mean.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.sddp.axes import FactorAxes
from rlmc.sddp.highs import Status
from rlmc.sddp.nodes import ChainNodes, GridNodes, Nodes, WideNodes, usual_knots
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.subproblems import StageSubproblems, ValueToGo, solve_subproblems
from rlmc.sddp.tail_knots import AxisSpread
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
# The tails are probed at these shares of the way from the mean to the reach.
PROBES = np.array([0.25, 0.5, 1.0])
# A tail is steep if it is this many times as important as the middle. The tail of a lognormal price
# is, once the logarithm's standard deviation exceeds about 0.7.
STEEP = 6
# Knots in the tails multiply an axis's count by up to 3, so only this many axes of a step get them.
MOST_WIDE_AXES = 2


@dataclass(frozen=True)
class NodeSettings:
    """What decides an autoregression's nodes.

    Attributes:
        accuracy: the default number of nodes at a step grows as its square root.
        most: the most nodes at a step, in place of that default. A number below 3 counts as 3.
        coarsening: divides the number of nodes, but no further than to the number that three knots
            on each important axis would need.
        tails: whether the important axes get knots in their tails, even if those look ordinary.
    """

    accuracy: float
    most: int | None = None
    coarsening: int = 1
    tails: bool = False


def nodes_for(problem: LinearProblem, settings: NodeSettings) -> Nodes:
    """Return a Markov chain's states, or a grid of nodes for an autoregression."""
    process, steps = problem.process, problem.steps
    if isinstance(process, MarkovChain):
        return ChainNodes(process)
    assert isinstance(process, Autoregression)
    axes = FactorAxes.of(process, steps)
    spread, p = AxisSpread(process, axes), len(process.start)
    knots = [[usual_knots(1)] * p for _ in range(steps + 1)]
    has_wide_axes = False
    for step, near, in_tails in _importances(problem, process, axes, spread):
        is_steep = in_tails > STEEP * near
        importance = np.where(is_steep, in_tails, near)
        if not axes.are_independent(step, process.law(step - 1)):  # only one axis can have knots
            importance = np.where(np.arange(p) == importance.argmax(), importance, 0.0)
        counts = _allocate_knots(_budget(importance, settings), importance)
        knots[step] = [usual_knots(count) for count in counts]

        wanted = (is_steep | spread.has_jumps(step) | settings.tails) & (counts > 1)
        by_importance = np.argsort(-importance, kind="stable")
        for axis in by_importance[wanted[by_importance]][:MOST_WIDE_AXES]:
            # If the user has set the most nodes, those in the tails count towards that number.
            count = counts[axis] if settings.most is None else (counts[axis] - 1) // 3
            if count < FEWEST_KNOTS:
                continue
            wider = list(knots[step])
            wider[axis] = spread.wide_knots(step, axis, count)
            if _is_solvable(problem, step, axes.grid(step, wider)):
                knots[step], has_wide_axes = wider, True
    if has_wide_axes:
        return WideNodes.with_knots(process, axes, knots)
    return GridNodes(process, axes, np.array([[len(own) for own in row] for row in knots]))


def _is_solvable(problem: LinearProblem, step: int, factors: Array) -> bool:
    """Whether the step alone has a solution, from some inventory, for all these factors (M, p).

    A model may break down at extremes that it never meets, as when a normal price turns negative.
    """
    stage, limits = problem.stage_at(step), problem.limits(step)
    try:
        programmes = stage.programmes(step, factors)
    except ValueError:
        return False
    no_future = ValueToGo.of_nothing(len(factors), len(problem.capacity))
    subproblems = StageSubproblems(stage, step, factors, programmes, no_future)
    solutions = solve_subproblems(subproblems.with_bounds(stage.incoming, limits.low, limits.high))
    return bool((solutions.status == Status.SOLVED).all())


def _importances(
    problem: LinearProblem, process: Autoregression, axes: FactorAxes, spread: AxisSpread
) -> Iterator[tuple[int, Array, Array]]:
    """Yield each step from the last, with its axes' importance near the mean and in the tails."""
    p = len(process.start)
    sensitivities, near = np.zeros((2, p, p)), np.outer([1, -1], np.ones(p))
    for step in range(problem.steps, 0, -1):
        # A change in the factors affects this step, and reaches the later ones through the slope.
        slope = process.law(min(step, problem.steps - 1)).slope
        sensitivities = slope.T @ sensitivities @ slope
        sensitivities[0] += _own_sensitivity(problem, step, axes, near)
        far = np.vstack([np.outer(PROBES, own[step]) for own in (spread.low, spread.high)])
        with suppress(ValueError):  # the model may break down there
            sensitivities[1] += _own_sensitivity(problem, step, axes, far)
        to_factors = axes.to_factors[step]
        variances = (to_factors.T @ sensitivities @ to_factors).diagonal(axis1=1, axis2=2)
        near_the_mean, in_the_tails = np.sqrt(variances.clip(0))
        yield step, near_the_mean, in_the_tails


def _own_sensitivity(problem: LinearProblem, step: int, axes: FactorAxes, probes: Array) -> Array:
    """Return S (p, p), where dᵀ S d is the squared effect in money of a change d in the factors.

    It covers this step alone, by finite differences from the mean to the coordinates `probes`
    (probes, p), one axis at a time. A change in a price counts for a typical flow, and a change in
    a limit at half a typical price.
    """
    stage, mean = problem.stage_at(step), axes.means[step]
    shifts = (probes[:, :, None] * axes.to_factors[step].T).reshape(-1, len(mean))
    programmes = stage.programmes(step, np.vstack([mean + shifts, mean]))
    limits = np.hstack([programmes.lower_bounds, programmes.upper_bounds])
    limits = np.nan_to_num(limits, posinf=0.0, neginf=0.0)
    sizes = np.append(stage.units, programmes.row_units())
    money = np.hstack(
        [programmes.objective * stage.units, limits / np.tile(sizes, 2) * stage.money_unit / 2]
    )
    changes = (money[:-1] - money[-1]).reshape(*probes.shape, -1)  # (probe, axis, term)
    distances = np.abs(probes).clip(1)[:, :, None]
    by_factor = axes.from_factors[step].T @ (changes / distances)
    return (by_factor @ by_factor.swapaxes(1, 2)).mean(axis=0)


def _budget(importance: Array, settings: NodeSettings) -> float:
    """Return the most nodes that one step may have."""
    important_axes = int((importance > LEAST_IMPORTANCE * importance.max()).sum())
    at_accuracy_1 = min(NODES_FOR_ONE_AXIS * TIMES_PER_AXIS ** (important_axes - 1), MOST_NODES)
    full = at_accuracy_1 * settings.accuracy**0.5 if settings.most is None else settings.most
    fewest = min(FEWEST_KNOTS**important_axes, full)
    return max(full / settings.coarsening, fewest, FEWEST_KNOTS)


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
