"""The upper bound of a linear problem, by information relaxation (Brown, Smith and Sun, 2010).

A controller sees each whole path in advance, and pays a penalty for that foresight. The penalty of
`CutMartingale` is linear in the inventories, so each path is one linear programme. The penalty's
mean is exactly zero under the factors' true law. The bound therefore holds for the problem as
stated, whatever nodes the fit used.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rlmc.bellman.levels import Levels
from rlmc.sddp.foresight import PerfectForesight
from rlmc.sddp.martingale import CutMartingale
from rlmc.sddp.problem import LinearProblem
from rlmc.support.arrays import Array, distinct_rows
from rlmc.valuation.grid_bounds import bound_on_a_grid
from rlmc.valuation.relaxation import Relaxation
from rlmc.valuation.results import UpperBound


def solve_linear_relaxation(
    problem: LinearProblem, relaxation: Relaxation, levels: Levels = None
) -> UpperBound:
    """Bound the optimum by a linear programme on each path.

    The penalty of a policy that `Cuts` did not fit is not linear, so its bound is found on a grid.
    """
    martingale = relaxation.martingale
    if not isinstance(martingale, CutMartingale | None):
        return bound_on_a_grid(relaxation, levels)
    if levels is not None:
        raise ValueError("The bound of a policy of cuts uses no inventory grid. Leave out levels.")
    found: list[_PenalisedProfits] = []

    def maximise(x: Array, batch: int) -> Array:
        found.append(_penalised_profits(problem, martingale, x))
        return found[-1].profits

    bound = relaxation.bound(relaxation.best_profits(maximise, relaxation.paths))
    relaxed = next((batch.relaxed for batch in found if batch.relaxed), "")
    return replace(bound, by_grid=False, relaxed=relaxed)


class _PenalisedProfits(NamedTuple):
    profits: Array  # (M,)
    relaxed: str  # where a path gained from a reward that is not concave, or "" if none did


def _penalised_profits(
    problem: LinearProblem, martingale: CutMartingale | None, x: Array
) -> _PenalisedProfits:
    """Maximise the profit minus the penalty on each of the paths x (steps + 1, M, p)."""
    distinct, copy_of = distinct_rows(np.hstack(list(x)))  # a chain's paths often repeat
    x = x[:, distinct]
    if martingale is None:
        foresight = PerfectForesight(problem, x)
    else:
        foresight = PerfectForesight(problem, x, martingale.necessary_feasible_sets)
        foresight.subtract_penalties(martingale.penalties(x))
    columns = foresight.optimal_columns()
    profits = foresight.programmes.value_at(columns)
    return _PenalisedProfits(profits[copy_of], foresight.relaxation_gain(columns))
