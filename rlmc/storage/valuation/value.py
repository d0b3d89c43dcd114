"""Values a store from its case: the policy, the bound, and the intrinsic plan beside them."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from rlmc.policies.plans import PlanRule
from rlmc.policies.policy import Policy
from rlmc.problems.processes import Scenarios
from rlmc.solvers.solving import solve
from rlmc.storage.cases.case_files import read_with_notes
from rlmc.storage.model.contract import Contract
from rlmc.storage.model.portfolio import Portfolio
from rlmc.storage.valuation.ledger import Ledger
from rlmc.storage.valuation.portfolio_result import PortfolioValue, plan_at_the_forwards
from rlmc.storage.valuation.result import StoreValue
from rlmc.support.checks import count
from rlmc.support.defaults import USUAL_PATHS
from rlmc.support.threads import serial_blas
from rlmc.support.tolerances import ROUNDING
from rlmc.support.warnings import AccuracyWarning, recorded
from rlmc.valuation.certificates import BoundPaths, PathCounts, value_and_bound, warn_if_loose
from rlmc.valuation.evaluation import evaluate
from rlmc.valuation.grid_bounds import CONVERGED
from rlmc.valuation.results import Evaluation, UpperBound
from rlmc.valuation.targets import FEWEST_PATHS, check_target, solve_with_paths

# The fan chart rests on this many paths, or fewer if their steps together would pass the second.
FAN_PATHS, FAN_ROWS = 1_000, 2_000_000
# A path of the bound costs several of the value's, and varies less.
PATHS_PER_BOUND_PATH, FEWEST_BOUND_PATHS = 10, 100
# A plan within this share of its own bound is the best. With no factors, a fine grid costs little.
EXACT, PLAN_ACCURACY = 1e-7, 2
# Each decision of several stores is a linear programme.
PATHS_OF_SEVERAL = 500

T = TypeVar("T")


class Valued(NamedTuple):
    policy: Policy
    lower: Evaluation
    upper: UpperBound
    reached: bool | None = None
    ledger: Ledger | None = None  # if it was kept while the policy was valued


def value_store(
    case: str | PathLike[str] | Mapping[str, object],
    *,
    accuracy: float = 1.0,
    paths: int = USUAL_PATHS,
    seed: int = 0,
    gap: float | None = None,
    seconds: float = 60,
) -> StoreValue | PortfolioValue:
    """Value the store in a case file, or in a mapping of its sections.

    The policy is run on `paths` fresh paths, and the bound on a tenth as many. Given a `gap`,
    `rlmc.solve_to` chooses the accuracy and the paths instead, within `seconds`. With your own
    price paths, half of them train the policy and the other half value it.

    If the fitted policy earns less than the intrinsic plan, that plan is the policy. The result
    then says so, with `plan_took_over` and `fitted_value`.

    A case with `stores` is run on 500 paths unless you ask for others.
    """
    is_usual, paths = paths is USUAL_PATHS, count("paths", paths, 2)
    if gap is not None:
        check_target(gap, seconds)
    with recorded() as texts:
        source = case if isinstance(case, Mapping) else Path(case)
        sections, notes = read_with_notes(source)
        result: StoreValue | PortfolioValue
        if sections.get("stores") is None:
            result = _one_store(
                _made(Contract, sections, source), accuracy, paths, seed, gap, seconds
            )
        else:
            portfolio, paths = (
                _made(Portfolio, sections, source),
                PATHS_OF_SEVERAL if is_usual else paths,
            )
            with portfolio.naming_dates():
                result = _several_stores(portfolio, accuracy, paths, seed, gap, seconds)
        if gap is None and not isinstance(result.policy.problem.process, Scenarios):
            warn_if_loose(result)
    return replace(result, notes=tuple(notes), warnings=tuple(texts))


def _made(
    kind: Callable[[Mapping[str, object]], T], sections: Mapping[str, object], source: object
) -> T:
    try:
        return kind(sections)
    except ValueError as error:
        raise ValueError(f"{source}: {error}" if isinstance(source, Path) else error) from None


def _several_stores(
    portfolio: Portfolio, accuracy: float, paths: int, seed: int, gap: float | None, seconds: float
) -> PortfolioValue:
    problem, kept, reached = portfolio.problem, _fan_paths(portfolio), None
    if gap is None:
        policy = solve(problem, accuracy=accuracy, seed=seed)
        counts = PathCounts(paths, _bound_paths(paths))
        certificate = value_and_bound(
            policy, policy.rule.martingale(), counts, seed, BoundPaths.PAIRED, trajectories=kept
        )
        lower, upper = certificate.lower, certificate.upper
    else:
        found = solve_with_paths(problem, gap, seconds, seed, FEWEST_PATHS, kept)
        policy, lower, upper, reached = found.policy, found.lower, found.upper, found.reached
    plan = plan_at_the_forwards(portfolio)
    return PortfolioValue(
        lower=lower, upper=upper, policy=policy, reached=reached, _portfolio=portfolio, _plan=plan
    )


def _one_store(
    contract: Contract, accuracy: float, paths: int, seed: int, gap: float | None, seconds: float
) -> StoreValue:
    is_planned_exactly = _settle_the_plan(contract)
    if isinstance(process := contract.problem.process, Scenarios):
        valued = _on_own_paths(contract, len(process.held_out), accuracy, seed, gap)
    elif is_planned_exactly and not contract.prices.random:
        valued = _at_known_prices(contract, accuracy, seed, gap)
    elif gap is None:
        valued = _with_settings(contract, accuracy, paths, seed)
    else:
        fewest, kept = FEWEST_PATHS._replace(value=FAN_PATHS), _fan_paths(contract)
        found = solve_with_paths(contract.problem, gap, seconds, seed, fewest, kept)
        valued = Valued(found.policy, found.lower, found.upper, found.reached)
    policy, lower, upper, reached, ledger = _no_worse_than_the_plan(contract, valued)
    return StoreValue(
        lower=lower,
        upper=upper,
        policy=policy,
        reached=reached,
        _replaced=None if policy is valued.policy else valued.lower,
        _contract=contract,
        _kept=ledger,
    )


def _settle_the_plan(contract: Contract) -> bool:
    """Whether the intrinsic plan is known to be the best. If not, the solver tries to better it."""

    def is_within(share: float) -> bool:
        return contract.intrinsic.bound - contract.intrinsic.value <= share * abs(
            contract.intrinsic.bound
        )

    if is_within(EXACT):
        return True
    policy = solve(contract.at_the_forwards(), accuracy=PLAN_ACCURACY)
    followed = evaluate(policy, 2, trajectories=1).trajectories
    assert followed is not None
    contract.offer_plan(followed["inventory"].to_numpy())
    if not is_within(CONVERGED):
        warnings.warn(
            f"Under max_cycles with these terms the intrinsic plan is the best found on a grid. It "
            f"earns {contract.intrinsic.value:,.6g}, and none earns more than "
            f"{contract.intrinsic.bound:,.6g}.",
            AccuracyWarning,
            stacklevel=3,
        )
    return is_within(EXACT)


def _fan_paths(contract: Contract | Portfolio) -> int:
    return min(FAN_PATHS, FAN_ROWS // contract.problem.steps)


def _bound_paths(paths: int) -> int:
    return min(max(paths // PATHS_PER_BOUND_PATH, FEWEST_BOUND_PATHS), paths)


@serial_blas
def _with_settings(contract: Contract, accuracy: float, paths: int, seed: int) -> Valued:
    """The bound is made on another core meanwhile. The two share nothing, so it changes nothing."""
    policy, ledger = solve(contract.problem, accuracy=accuracy, seed=seed), Ledger(contract, paths)
    certificate = value_and_bound(
        policy,
        policy.rule.martingale(),
        PathCounts(paths, _bound_paths(paths)),
        seed,
        BoundPaths.CONCURRENT,
        trajectories=_fan_paths(contract),
        observers=[ledger],
    )
    return Valued(policy, certificate.lower, certificate.upper, ledger=ledger)


def _at_known_prices(contract: Contract, accuracy: float, seed: int, gap: float | None) -> Valued:
    """The intrinsic plan is then the optimum, so it is the bound."""
    policy = solve(contract.problem, accuracy=accuracy, seed=seed)
    optimum = np.full(2, contract.intrinsic.bound)
    upper = UpperBound(samples=optimum, seed=seed, rigorous=True, refinement=(), converged=True)
    lower = evaluate(policy, 2, seed, trajectories=True)
    return Valued(policy, lower, upper, reached=None if gap is None else True)


def _on_own_paths(
    contract: Contract, held_out: int, accuracy: float, seed: int, gap: float | None
) -> Valued:
    policy = solve(contract.problem, accuracy=accuracy, seed=seed)
    # A few paths always stray outside the others.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        counts = PathCounts(held_out, _bound_paths(held_out))
        certificate = value_and_bound(policy, None, counts, seed, trajectories=_fan_paths(contract))
    lower, upper = certificate.lower, certificate.upper
    if gap is not None:
        warnings.warn(
            "No gap can be confirmed on your own paths, whose only bound is perfect foresight. "
            "Describe the prices by `forward` and `factors`, or leave out the gap.",
            AccuracyWarning,
            stacklevel=3,
        )
    return Valued(policy, lower, upper, reached=None if gap is None else False)


def _no_worse_than_the_plan(contract: Contract, valued: Valued) -> Valued:
    problem, plan, fitted = contract.problem, contract.intrinsic, valued.lower
    if fitted.value >= plan.value - ROUNDING * abs(plan.value):
        return valued
    rule = PlanRule(problem, plan.inventory)
    policy = replace(valued.policy, solver="the intrinsic plan", rule=rule, region=None)
    lower = evaluate(policy, len(fitted.profits), fitted.seed, trajectories=_fan_paths(contract))
    upper = replace(valued.upper, paired=False)  # its luck is the fitted policy's
    if isinstance(problem.process, Scenarios):  # the plan has seen the mean of all the paths
        return (
            valued
            if fitted.value >= lower.value
            else Valued(policy, lower, valued.upper, valued.reached)
        )
    # Each spot price has its forward as its mean, so the plan's mean is known exactly.
    exact = replace(lower, samples=np.full(len(lower.profits), plan.value))
    return Valued(policy, exact, upper, valued.reached)
