"""`value_store`: fit a policy for a case, value it, and bound what any policy could earn."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from rlmc.policies.plans import PlanRule
from rlmc.policies.policy import Policy
from rlmc.problems.problem import Problem
from rlmc.problems.processes import Scenarios
from rlmc.solvers.solving import solve
from rlmc.storage.cases.case_files import read_with_notes
from rlmc.storage.model.contract import Contract
from rlmc.storage.model.portfolio import Portfolio
from rlmc.storage.valuation.ledger import Ledger
from rlmc.storage.valuation.portfolio_result import PortfolioValue, plan_at_the_forwards
from rlmc.storage.valuation.result import StoreValue
from rlmc.support.checks import count, number
from rlmc.support.deadline import TooSlow, to_the_end, within
from rlmc.support.defaults import USUAL_PATHS, USUAL_SECONDS, Default
from rlmc.support.threads import serial_blas
from rlmc.support.tolerances import ROUNDING
from rlmc.support.warnings import AccuracyWarning, recorded
from rlmc.valuation.certificates import BoundPaths, PathCounts, value_and_bound, warn_if_loose
from rlmc.valuation.evaluation import evaluate
from rlmc.valuation.grid_bounds import CONVERGED
from rlmc.valuation.results import Evaluation, UpperBound
from rlmc.valuation.targets import FEWEST_PATHS, check_target, solve_with_paths

# The most paths that are recorded step by step, for the fan chart.
FAN_PATHS = 1_000
# The limit on recorded paths × steps. To save memory, a long contract records fewer paths.
FAN_ROWS = 2_000_000
# The value's paths for each path of the upper bound, whose paths cost more and vary less.
PATHS_PER_BOUND_PATH = 10
# The fewest paths for the upper bound, unless the value itself has fewer.
FEWEST_BOUND_PATHS = 100
# Several stores get fewer paths by default, since each of their decisions is a linear programme.
PORTFOLIO_PATHS = 500
# An intrinsic plan counts as optimal if it earns within this share of its own upper bound.
OPTIMAL_PLAN_GAP = 1e-7
# The accuracy of the search for a better intrinsic plan. At known prices a fine grid costs little.
PLAN_ACCURACY = 2

Asset = TypeVar("Asset", Contract, Portfolio)


@dataclass(frozen=True)
class ValuationSettings:
    """The arguments of `value_store`, other than the case."""

    accuracy: float
    paths: int
    seed: int
    gap: float | None
    seconds: float


class ValuedPolicy(NamedTuple):
    """A policy with its value and an upper bound.

    Attributes:
        reached: whether the gap that was asked for is met, or None if no gap was asked for.
        ledger: the monthly accounts, if they were recorded while the policy was valued.
    """

    policy: Policy
    lower: Evaluation
    upper: UpperBound
    reached: bool | None = None
    ledger: Ledger | None = None


def value_store(
    case: str | PathLike[str] | Mapping[str, object],
    *,
    accuracy: float = 1.0,
    paths: int = USUAL_PATHS,
    seed: int = 0,
    gap: float | None = None,
    seconds: float = USUAL_SECONDS,
) -> StoreValue | PortfolioValue:
    """Value the store or stores in a case, with an upper bound and the intrinsic value.

    If the fitted policy of a single store earns less than the intrinsic plan, that plan becomes
    the policy. The result then says so, with `plan_took_over` and `fitted_value`.

    Args:
        case: a case file, or a mapping of its sections.
        accuracy: more is slower and closer to the optimum, as in `rlmc.solve`.
        paths: how many fresh paths value the policy. For a case with `stores` the default is 500.
            The upper bound uses a tenth as many, but at least 100, or `paths` if that is fewer.
            `paths` is ignored if the case has price paths of its own: half of those train the
            policy, and the other half value it.
        gap: the gap to reach, such as 0.001 for 0.1%. If it is given, the accuracy and the paths
            are chosen as in `rlmc.solve_to`. No gap can be reached on a case's own price paths.
        seconds: the time allowed. Without a `gap` there is no limit, unless one is passed. The fit
            of several stores then stops early when time runs short. If a first answer would take
            far longer, an error gives its estimated time at once.
    """
    settings = ValuationSettings(accuracy, count("paths", paths, 2), seed, gap, seconds)
    if gap is not None:
        check_target(gap, seconds)
    has_no_limit = gap is None and isinstance(seconds, Default)
    allowed = inf if has_no_limit else number("seconds", seconds, 0, strict=True)
    with recorded() as texts, within(allowed):
        source = case if isinstance(case, Mapping) else Path(case)
        sections, notes = read_with_notes(source)
        result: StoreValue | PortfolioValue
        if sections.get("stores") is None:
            result = _value_contract(_build(Contract, sections, source), settings)
        else:
            if paths is USUAL_PATHS:
                settings = replace(settings, paths=PORTFOLIO_PATHS)
            result = _value_portfolio(_build(Portfolio, sections, source), settings)
        if gap is None and not isinstance(result.policy.problem.process, Scenarios):
            warn_if_loose(result)
    return replace(result, notes=tuple(notes), warnings=tuple(texts))


def _build(
    kind: Callable[[Mapping[str, object]], Asset], sections: Mapping[str, object], source: object
) -> Asset:
    """Build a contract or a portfolio. If the case came from a file, any error names that file."""
    try:
        return kind(sections)
    except TooSlow:
        raise
    except ValueError as error:
        raise ValueError(f"{source}: {error}" if isinstance(source, Path) else error) from None


@serial_blas
def _fit_value_and_bound(
    problem: Problem,
    settings: ValuationSettings,
    bound_paths: BoundPaths,
    fewest: PathCounts = FEWEST_PATHS,
    ledger: Ledger | None = None,
) -> ValuedPolicy:
    """Fit a policy, value it and bound it.

    If the settings have a gap, the fit is refined until it reaches that gap or runs out of time.
    Otherwise there is one fit, at the settings' accuracy.

    Args:
        bound_paths: which paths the upper bound is taken on. It is ignored if there is a gap.
        fewest: the fewest paths on which a result may be reported. It is used only with a gap.
        ledger: the accounts to fill in while the policy is valued. It is ignored if there is a gap.
    """
    seed, trajectories = settings.seed, _fan_paths(problem)
    if settings.gap is not None:
        found = solve_with_paths(
            problem, settings.gap, settings.seconds, seed, fewest, trajectories
        )
        return ValuedPolicy(found.policy, found.lower, found.upper, found.reached)
    policy = solve(problem, accuracy=settings.accuracy, seed=seed)
    certificate = value_and_bound(
        policy,
        policy.rule.martingale(),
        _path_counts(settings.paths),
        seed,
        bound_paths,
        trajectories=trajectories,
        observers=[ledger] if ledger else [],
    )
    return ValuedPolicy(policy, certificate.lower, certificate.upper, ledger=ledger)


def _fan_paths(problem: Problem) -> int:
    return min(FAN_PATHS, FAN_ROWS // problem.steps)


def _path_counts(paths: int) -> PathCounts:
    for_bound = max(paths // PATHS_PER_BOUND_PATH, FEWEST_BOUND_PATHS)
    return PathCounts(value=paths, bound=min(for_bound, paths))


def _value_portfolio(portfolio: Portfolio, settings: ValuationSettings) -> PortfolioValue:
    with portfolio.naming_dates():
        valued = _fit_value_and_bound(portfolio.problem, settings, BoundPaths.PAIRED)
        plan = plan_at_the_forwards(portfolio)
    return PortfolioValue(
        lower=valued.lower,
        upper=valued.upper,
        policy=valued.policy,
        reached=valued.reached,
        _portfolio=portfolio,
        _plan=plan,
    )


def _value_contract(contract: Contract, settings: ValuationSettings) -> StoreValue:
    if not _plan_is_within(contract, OPTIMAL_PLAN_GAP):
        _improve_plan(contract)
    if isinstance(process := contract.problem.process, Scenarios):
        fitted = _on_own_paths(contract, settings, len(process.held_out))
    elif not contract.prices.random and _plan_is_within(contract, OPTIMAL_PLAN_GAP):
        fitted = _at_known_prices(contract, settings)
    else:
        fitted = _on_simulated_paths(contract, settings)
    with to_the_end():
        best = _better_of_fit_and_plan(contract, fitted)
    return StoreValue(
        lower=best.lower,
        upper=best.upper,
        policy=best.policy,
        reached=best.reached,
        _replaced_fit=None if best is fitted else fitted.lower,
        _contract=contract,
        _recorded_ledger=best.ledger,
    )


def _plan_is_within(contract: Contract, share: float) -> bool:
    """Whether the intrinsic plan earns within `share` of the upper bound on all fixed plans."""
    plan = contract.intrinsic
    return plan.bound - plan.value <= share * abs(plan.bound)


def _improve_plan(contract: Contract) -> None:
    """Seek a better intrinsic plan on a grid, and warn if it may still be short of the optimum.

    This is needed only under `max_cycles`, where the exact planner can leave a duality gap.
    """
    policy = solve(contract.at_the_forwards(), accuracy=PLAN_ACCURACY)
    trajectory = evaluate(policy, 2, trajectories=1).trajectories
    assert trajectory is not None
    contract.offer_plan(trajectory["inventory"].to_numpy())
    if not _plan_is_within(contract, CONVERGED):
        warnings.warn(
            f"Under max_cycles with these terms, the intrinsic plan is only the best found on a "
            f"grid. It earns {contract.intrinsic.value:,.6g}, and no fixed plan earns more than "
            f"{contract.intrinsic.bound:,.6g}.",
            AccuracyWarning,
            stacklevel=3,
        )


def _on_simulated_paths(contract: Contract, settings: ValuationSettings) -> ValuedPolicy:
    """Value a store whose prices follow the case's factors. This is the usual case."""
    # A ledger must observe every path. With a gap the number of paths is not yet known, and at
    # known prices only some of the identical paths are run. In those two cases `StoreValue` fills
    # a ledger later, by running the paths again.
    ledger = None
    if settings.gap is None and contract.prices.random:
        ledger = Ledger(contract, settings.paths)
    fewest = FEWEST_PATHS._replace(value=FAN_PATHS)
    return _fit_value_and_bound(contract.problem, settings, BoundPaths.CONCURRENT, fewest, ledger)


def _on_own_paths(contract: Contract, settings: ValuationSettings, held_out: int) -> ValuedPolicy:
    """Value a store on the half of the user's price paths that did not train its policy.

    `held_out` is the number of those paths. The user's paths give no martingale, so the bound is
    perfect foresight and can confirm no gap.
    """
    on_held_out = replace(settings, paths=held_out, gap=None)
    # Some held-out paths always leave the range of the training paths, which needs no warning.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        valued = _fit_value_and_bound(contract.problem, on_held_out, BoundPaths.INDEPENDENT)
    if settings.gap is None:
        return valued
    warnings.warn(
        "No gap can be confirmed on your own paths, whose only bound is perfect foresight. "
        "Describe the prices by `forward` and `factors`, or leave out the gap.",
        AccuracyWarning,
        stacklevel=3,
    )
    return valued._replace(reached=False)


def _at_known_prices(contract: Contract, settings: ValuationSettings) -> ValuedPolicy:
    """Value a store whose prices are certain, and whose intrinsic plan is optimal.

    No upper bound is simulated, since the plan's own bound is the optimum.
    """
    seed, paths = settings.seed, 2  # the fewest that an estimate takes
    policy = solve(contract.problem, accuracy=settings.accuracy, seed=seed)
    lower = evaluate(policy, paths, seed, trajectories=True)
    optimum = np.full(paths, contract.intrinsic.bound)
    upper = UpperBound(samples=optimum, seed=seed, rigorous=True, refinement=(), converged=True)
    return ValuedPolicy(policy, lower, upper, reached=None if settings.gap is None else True)


def _better_of_fit_and_plan(contract: Contract, fitted: ValuedPolicy) -> ValuedPolicy:
    """Return the policy of following the intrinsic plan if it earns more, and else `fitted`."""
    problem, plan = contract.problem, contract.intrinsic
    if fitted.lower.value >= plan.value - ROUNDING * abs(plan.value):
        return fitted
    rule = PlanRule(problem, plan.inventory)
    policy = replace(fitted.policy, solver="the intrinsic plan", rule=rule, region=None)
    paths = len(fitted.lower.profits)
    lower = evaluate(policy, paths, fitted.lower.seed, trajectories=_fan_paths(problem))
    if isinstance(problem.process, Scenarios):
        # `plan.value` is at the mean of all the user's paths, while the fit was valued on the
        # held-out half. Compare the two on that half.
        if fitted.lower.value >= lower.value:
            return fitted
    else:
        # Each spot price has its forward as its mean, so the plan's mean profit is known exactly.
        lower = replace(lower, samples=np.full(paths, plan.value))
    # A paired bound shares the sampling error of the fitted policy's value, and not of the plan's.
    upper = replace(fitted.upper, paired=False)
    return ValuedPolicy(policy, lower, upper, fitted.reached)
