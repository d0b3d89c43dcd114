"""A policy's value beside an upper bound, and the warnings that the pair may deserve."""

import warnings

from rlmc.policies.policy import Policy, check_policy
from rlmc.support.checks import number
from rlmc.support.threads import serial_blas
from rlmc.support.warnings import AccuracyWarning
from rlmc.valuation.bounds import SETTLED, bound_with
from rlmc.valuation.evaluation import evaluate_with
from rlmc.valuation.martingales import SimulatedMartingale, penalty
from rlmc.valuation.results import Certificate

# A value this many standard errors above its bound is no accident.
CROSSED = 4


@serial_blas
def certify(
    policy: Policy,
    paths: int = 10_000,
    seed: int = 1,
    *,
    bound_paths: int = 1_000,
    martingale: Policy | bool = True,
    tolerance: float = 0.02,
) -> Certificate:
    """Run `evaluate` and `upper_bound` on independent paths, and report the gap between them.

    It warns if the gap exceeds `tolerance`, or if the bound's grid has not converged.
    """
    check_policy(policy)
    number("tolerance", tolerance, 0)
    for_bound = penalty(policy, martingale)
    # Further draws at each step of ten times as many paths would cost more than more paths do.
    for_value = None if isinstance(for_bound, SimulatedMartingale) else for_bound
    result = Certificate(
        lower=evaluate_with(for_value, policy, paths, seed),
        upper=bound_with(for_bound, policy.problem, bound_paths, seed),
    )
    warn_if_loose(result, tolerance)
    return result


def warn_if_loose(result: Certificate, tolerance: float = 0.02) -> None:
    both = f"the value is {result.value:,.5g} and the upper bound {result.upper_bound:,.5g}"
    crossed = result.gap < -SETTLED - CROSSED * result.gap_stderr
    messages = []
    if result.gap > tolerance:
        messages.append(f"The gap is wide: {both}. Use rlmc.solve(problem), at a higher accuracy.")
    if crossed:
        messages.append(
            f"The bound lies below the value, so one of them is wrong: {both}. Check that the "
            "problem's functions and its process depend on their arguments alone."
        )
    if not result.upper.converged or (crossed and not result.upper.rigorous):
        messages.append(
            f"The upper bound has not settled on its inventory grid, and may be too low: {both}. "
            "Raise the default solver's accuracy."
        )
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=4)
