"""The martingale of a `CutRule`, and the upper bound of a linear problem.

With a penalty that is linear in the inventory, a controller who sees a whole path solves one linear
programme. The penalty's mean is exactly zero under the factors' own law, so the bound holds for
the problem as stated, whatever nodes the fit had.

The penalty at each step is a mix of planes. It must follow on from the last step's mix, or
foresight would profit from their disagreement: each plane hands its weight to the cuts that bound
the programme which made it.

The bound is an information relaxation (Brown, Smith and Sun, 2010).
"""

from typing import NamedTuple

import numpy as np

from rlmc.bellman.levels import Levels
from rlmc.sddp.foresight import WholePaths
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutMartingale
from rlmc.support.arrays import Array, distinct_rows
from rlmc.valuation.grid_bounds import bound_on_a_grid
from rlmc.valuation.relaxation import Relaxation
from rlmc.valuation.results import UpperBound


def solve_linear_relaxation(
    problem: LinearProblem, relaxation: Relaxation, levels: Levels = None, refine: bool = True
) -> UpperBound:
    """Solve each path as one linear programme, if the penalty is linear in the inventory."""
    martingale = relaxation.martingale
    if not isinstance(martingale, CutMartingale | None):
        return bound_on_a_grid(relaxation, levels, refine)
    if levels is not None:
        raise ValueError("The bound of a policy of cuts has no grid. Leave out levels.")
    batches = relaxation.batches_of_paths(relaxation.paths)
    found = [best_profits(problem, martingale, x) for x in batches]
    return UpperBound(
        samples=np.concatenate([batch.profits for batch in found]),
        seed=relaxation.seed,
        rigorous=True,
        refinement=(),
        converged=True,
        by_grid=False,
        relaxed=next((batch.relaxed for batch in found if batch.relaxed), ""),
    )


class Foreseen(NamedTuple):
    profits: Array
    relaxed: str  # where a path gained from a reward that is not concave, if one did


def best_profits(problem: LinearProblem, martingale: CutMartingale | None, x: Array) -> Foreseen:
    """The most that foresight earns on each of the paths x (steps + 1, M, p), less the penalty."""
    distinct, back = distinct_rows(np.hstack(list(x)))
    x = x[:, distinct]
    whole = WholePaths(problem, x, martingale.certain_regions if martingale else None)
    if martingale:
        whole.charge(martingale.penalties(x))
    found = whole.solve()
    return Foreseen(whole.values(found)[back], whole.first_excess(found))
