"""A policy's value beside an upper bound, and the warnings that the pair may deserve."""

import warnings
from dataclasses import replace

from rlmc.policies.policy import Policy, check_policy
from rlmc.support.checks import number
from rlmc.support.threads import serial_blas
from rlmc.support.warnings import AccuracyWarning, recorded
from rlmc.valuation.bounds import SETTLED, Relaxation, bound_of
from rlmc.valuation.evaluation import evaluate_with
from rlmc.valuation.martingales import AnyMartingale, SimulatedMartingale, penalty
from rlmc.valuation.results import Certificate

# A value this many standard errors above its bound is no accident.
CROSSED = 4
ASK_FOR_A_GAP = "rlmc.solve_to(problem, gap=...), or --gap for a case file,"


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

    It warns if the gap exceeds `tolerance`, or if the bound has not converged.
    """
    check_policy(policy)
    number("tolerance", tolerance, 0)
    with recorded() as texts:
        for_bound = penalty(policy, martingale)
        result = Certificate(
            lower=evaluate_with(for_value(for_bound), policy, paths, seed),
            upper=bound_of(Relaxation.of(policy.problem, for_bound, bound_paths, seed)),
        )
        warn_if_loose(result, tolerance, penalised=for_bound is not None)
    return replace(result, warnings=tuple(texts))


def for_value(for_bound: AnyMartingale | None) -> AnyMartingale | None:
    """A simulated martingale is left out, since its draws would cost more than more paths do."""
    return None if isinstance(for_bound, SimulatedMartingale) else for_bound


def is_crossed(result: Certificate) -> bool:
    return result.gap < -SETTLED - CROSSED * result.gap_stderr


def warn_if_loose(result: Certificate, tolerance: float = 0.02, penalised: bool = True) -> None:
    both = f"the value is {result.value:,.5g} and the upper bound {result.upper_bound:,.5g}"
    messages = []
    if result.gap > tolerance:
        messages.append(
            f"The gap is wide: {both}. {_remedy(result, tolerance, penalised)}{result.upper.excuse}"
        )
    if is_crossed(result):
        messages.append(
            f"The bound lies below the value, so one of them is wrong: {both}. Check that the "
            "problem's functions and its process depend on their arguments alone."
        )
    if not result.upper.converged or (is_crossed(result) and not result.upper.rigorous):
        messages.append(
            f"The upper bound has not settled on its inventory grid, and may be too low: {both}. "
            f"{ASK_FOR_A_GAP} refines it until it has."
        )
    kinks = (
        " Name in `kinks` any control at which the reward jumps." if result.upper.assumption else ""
    )
    for message in messages:
        warnings.warn(message + kinks, AccuracyWarning, stacklevel=4)


def _remedy(result: Certificate, tolerance: float, penalised: bool) -> str:
    if not penalised:
        return "That bound is perfect foresight. Leave out martingale=False for a close one."
    if result.gap - 2 * result.gap_stderr < tolerance:
        return f"Much of that may be noise: use more paths. {ASK_FOR_A_GAP} picks them."
    return f"{ASK_FOR_A_GAP} fits more finely until it is narrow."
