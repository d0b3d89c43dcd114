"""Solves one large programme, perhaps with integer columns, by SciPy's interface to HiGHS.

Such a programme is solved once, so it needs none of the warm starts in `highs.py`. If several
solutions are optimal, the one that is returned depends on the version of HiGHS.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from rlmc.sddp.programmes import ProgrammeBatch
from rlmc.support.arrays import Array, Indices

# HiGHS's own default for the relative gap at which branch and bound stops.
DEFAULT_GAP = 1e-4


class IntegerSolution(NamedTuple):
    """The best solution that branch and bound found."""

    columns: Array  # (columns,)
    is_optimal: bool  # False if the search stopped at its limit
    gap: float  # the most by which another solution could be better, as a share of the value
    bound: float  # no solution has a greater objective value


def solve_mixed_integer(
    programme: ProgrammeBatch,
    integers: Indices,
    most_nodes: int,
    gap: float = DEFAULT_GAP,
    seconds: float = np.inf,
) -> IntegerSolution | None:
    """Solve a batch of one programme, in which the columns `integers` must be whole numbers.

    Branch and bound stops at the relative `gap`, after `most_nodes` nodes or after `seconds`. The
    result is None if no feasible solution has been found by then.
    """
    entries, width = programme.matrix, len(programme.units)
    matrix = csr_array((entries.values[0], (entries.row, entries.column)), (entries.rows, width))
    found = milp(
        -programme.objective[0],  # milp minimises
        integrality=np.isin(np.arange(width), integers),
        bounds=Bounds(programme.column_low[0], programme.column_high[0]),
        constraints=LinearConstraint(matrix, programme.row_low[0], programme.row_high[0]),
        options={"mip_rel_gap": gap, "node_limit": most_nodes, "time_limit": seconds},
    )
    if found.x is None:
        return None
    # With no integer columns there is no search, and milp reports neither a gap nor a dual bound.
    least_cost = min(found.fun, found.get("mip_dual_bound") or found.fun)
    return IntegerSolution(
        columns=found.x,
        is_optimal=found.success,
        gap=found.get("mip_gap") or 0.0,
        bound=programme.constant.item() - least_cost,
    )
