"""What a linear problem can pay at extreme factors, for `rlmc.valuation.screening`."""

import numpy as np

from rlmc.sddp.problem import LinearProblem
from rlmc.support.arrays import Array
from rlmc.valuation.screening import ScreenedRewards

# A price counts as a penalty if it is this many times the smallest of the problem's prices.
PENALTY = 1_000


def screened_linear_rewards(problem: LinearProblem, x: Array) -> ScreenedRewards:
    """Return the gains and the costs of a typical amount of every flow, at the factors x.

    x is (steps + 1, M, p). A penalty may hide more: if the factors move a limit or an inflow, only
    a solution shows when it is paid.
    """
    by_step, prices, limits_move = [], [], False
    for step, factors in enumerate(x):
        own = problem.stage_at(step).programmes(step, factors)
        amounts = own.objective * own.units
        by_step.append([amounts.clip(0).sum(axis=1), amounts.clip(None, 0).sum(axis=1)])
        prices.append(np.abs(amounts).mean(axis=0))
        limits = own.column_low, own.column_high, own.row_low, own.row_high
        limits_move |= any((limit != limit[0]).any() for limit in limits)
    sizes = np.concatenate(prices)
    has_penalty = sizes.max() > PENALTY * sizes[sizes > 0].min(initial=np.inf)
    return ScreenedRewards(np.array(by_step).swapaxes(0, 1), bool(limits_move and has_penalty))
