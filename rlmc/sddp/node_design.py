"""How many nodes a linear problem's factors get, and along which directions."""

import numpy as np

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.sddp.highs import typical
from rlmc.sddp.nodes import Axes, ChainStates, Hats, Nodes
from rlmc.sddp.problem import LinearProblem
from rlmc.support.arrays import Array, Indices

# At accuracy 1: for one direction that matters, how many times that for each more, and at most.
NODES, TIMES_PER_DIRECTION, MOST_NODES = 15, 2.4, 90
# A direction that matters less than this share of the main one brings no further nodes.
NEGLIGIBLE = 0.05
# Two knots cannot bend, and lie too close to the mean. So a direction has one, or at least these.
FEWEST_KNOTS = 3


def nodes_for(problem: LinearProblem, accuracy: float, most: int | None, fewer: int = 1) -> Nodes:
    process, steps = problem.process, problem.steps
    if isinstance(process, MarkovChain):
        return ChainStates(process)
    assert isinstance(process, Autoregression)
    axes, counts = Axes.of(process, steps), np.ones((steps + 1, len(process.start)), np.int64)
    sensitivity = np.zeros(axes.to_factors.shape[1:])
    for step in range(steps, 0, -1):
        slope = process.law(min(step, steps - 1)).slope
        sensitivity = _sensitivity(problem, step, axes) + slope.T @ sensitivity @ slope
        along = axes.to_factors[step]
        importance = np.sqrt((along.T @ sensitivity @ along).diagonal().clip(0))
        if not axes.can_be_multiplied(step, process.law(step - 1)):
            importance *= np.arange(len(importance)) == importance.argmax()
        directions = int((importance > NEGLIGIBLE * importance.max()).sum())
        usual = min(NODES * TIMES_PER_DIRECTION ** (directions - 1), MOST_NODES) * accuracy**0.5
        least = min(FEWEST_KNOTS**directions, most or usual)
        counts[step] = _shared_out(max((most or usual) / fewer, least), importance)
    return Hats(process, axes, counts)


def _sensitivity(problem: LinearProblem, step: int, axes: Axes) -> Array:
    """The quadratic form (p, p) that tells how much money a change in the factors moves."""
    stage, mean, along = problem.stage_at(step), axes.means[step], axes.to_factors[step].T
    numbers = stage.numbers(step, np.vstack([mean + along, mean - along, mean]))
    limits = np.nan_to_num(np.hstack([numbers.low, numbers.high]), posinf=0.0, neginf=0.0)
    money = np.hstack([numbers.prices * stage.units, limits * typical(numbers.prices[-1]) / 2])
    by_factor = axes.from_factors[step].T @ (money[:-1] - money[-1]).reshape(2, len(mean), -1)
    return (by_factor @ by_factor.swapaxes(1, 2)).mean(axis=0)


def _shared_out(nodes: float, importance: Array) -> Indices:
    """Knots go where they cut most from the error, Σ importance / knots², for what they cost."""
    counts = np.ones(len(importance), np.int64)
    while True:
        more = np.maximum(counts + 1, FEWEST_KNOTS)
        gains = importance * (1.0 / counts**2 - 1.0 / more**2) / np.log(more / counts)
        gains *= counts.prod() * more / counts <= max(nodes, FEWEST_KNOTS)
        if gains.max() <= 0:
            return counts
        counts[gains.argmax()] = more[gains.argmax()]
