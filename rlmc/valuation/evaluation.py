"""The value of a policy on fresh paths (the paper's equations 13 and 14).

If there is a martingale, it is subtracted from each path's profit as a control variate, whose mean
is zero. `sampling` explains the further paths that are drawn through rare events.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rlmc.policies.base import Martingale
from rlmc.policies.policy import Policy, check_policy
from rlmc.support.checks import check_memory, count
from rlmc.support.streams import Purpose
from rlmc.support.threads import serial_blas
from rlmc.support.warnings import AccuracyWarning
from rlmc.valuation.exact import exact_value
from rlmc.valuation.martingales import control_variate
from rlmc.valuation.results import Evaluation, standard_error
from rlmc.valuation.sampling import TAIL_BATCH, Outcomes, PathRecord, Sampling
from rlmc.valuation.simulation import Observer, SimulatedBatch, run_batches, run_on
from rlmc.valuation.trajectories import Recorder

# A martingale whose mean over the paths is this many standard errors from zero knows of an event
# that those paths missed. It is then subtracted even if the profits alone vary less.
KNOWS_MORE = 3
# If the tails hold more than this share of the variance, the result may hinge on a small part of
# them. They then get as many paths as are cheap, if that is more than usual.
DEEP_TAILS = 0.75
# For that test, this share of the ordinary paths at either extreme counts as part of the tails.
UNUSUAL = 0.01
# An exact value may take this many times the decisions of the paths, or as many as are cheap.
EXACT_COST = 2
# `evaluate` warns if more than this share of decisions lie outside the training points' region.
MOST_OUTSIDE = 0.05


class RecordedEvaluation(NamedTuple):
    """A policy's value, and what a bound needs in order to use the same paths."""

    evaluation: Evaluation
    record: PathRecord | None  # None if the value is exact, and so owes nothing to the paths


@serial_blas
def evaluate(
    policy: Policy,
    paths: int = 10_000,
    seed: int = 1,
    *,
    trajectories: int = 0,
    martingale: Policy | bool = True,
) -> Evaluation:
    """Return a policy's value on fresh paths. The same `paths` and `seed` give the same paths.

    If the law of the factors is known, further paths are drawn through its rare events. Where those
    matter, they are weighted into the value and its standard error, but never into the `profits`.
    On a Markov chain the value is exact if the policy reaches few states, unless `martingale` is
    False.

    Args:
        trajectories: how many paths to return step by step, or True for all.
        martingale: the control variate, of mean zero, which is used if it lowers the standard
            error. True takes the policy's own martingale if it has one, and False none. Pass a
            regress-later policy of the same problem to use its martingale on any kind of policy.
    """
    check_policy(policy)
    chosen = control_variate(policy, martingale)
    is_plain = martingale is False
    return evaluate_with(chosen, policy, paths, seed, trajectories, is_plain=is_plain).evaluation


def evaluate_with(
    martingale: Martingale | None,
    policy: Policy,
    paths: int,
    seed: int,
    trajectories: int = 0,
    observers: Sequence[Observer] = (),
    *,
    paired: int = 0,
    is_plain: bool = False,
) -> RecordedEvaluation:
    """Do as `evaluate`, with a given control variate, and show every step to the observers.

    Args:
        paired: how many of the paths a bound is to be taken on, with their tail paths.
        is_plain: whether the value must come from the paths, even if it could be exact.
    """
    problem, cheap = policy.problem, policy.rule.cheap_decisions
    sampling = Sampling.of(problem, paths, seed, Purpose.EVALUATE, martingale is not None, cheap)
    paths = sampling.paths
    wanted = paths if trajectories is True else count("trajectories", trajectories or 0, 0)
    kept = min(wanted, paths)
    check_memory(
        40.0 * kept * problem.steps, f"{kept:,} trajectories", "Ask for fewer trajectories."
    )

    distinct = max(kept, 1) if problem.process.is_certain(problem.steps) else paths
    recorder = Recorder(problem, kept)
    watching = [recorder, *observers] if kept else observers
    simulated = sampling if distinct == paths else replace(sampling, paths=distinct)
    run = run_batches(policy, martingale, simulated, watching)
    outside = run.outside / (distinct * problem.steps)
    if outside > MOST_OUTSIDE:
        warnings.warn(
            f"{outside:.0%} of the decisions were taken outside the region that the training "
            "points cover, where the fit extrapolates. Use more points or a higher accuracy.",
            AccuracyWarning,
            stacklevel=4,
        )
    run = SimulatedBatch(np.resize(run.profits, paths), np.resize(run.control_variates, paths), 0)
    budget = max(EXACT_COST * paths * problem.steps, cheap)
    exact = None if is_plain or distinct < paths else exact_value(policy.rule, budget)
    if exact is None:
        record = sampling.attempt(partial(_with_tail_paths, policy, martingale, run, paired))
        samples = record.sampling.samples(record.outcomes)
    else:
        record, samples = None, np.full(paths, exact)
    evaluation = Evaluation(
        samples=samples,
        seed=sampling.seed,
        tail_share=record.sampling.tail_share(record.outcomes) if record else 0.0,
        profits=run.profits,
        outside=outside,
        trajectories=recorder.frame(),
        is_exact=exact is not None,
        overlooks_rare_events=bool(record and record.sampling.overlooks_rare_events),
    )
    if evaluation.rests_on_few_paths:
        warnings.warn(
            f"The standard error cannot be trusted: nearly all of the {paths:,} paths earned much "
            "the same, so an event too rare for them could change the value. Use more paths, or "
            "describe the factors as an Autoregression or a MarkovChain, whose rare events are "
            "sampled on purpose.",
            AccuracyWarning,
            stacklevel=4,
        )
    return RecordedEvaluation(evaluation, record)


def _with_tail_paths(
    policy: Policy,
    martingale: Martingale | None,
    ordinary: SimulatedBatch,
    paired: int,
    sampling: Sampling,
) -> PathRecord:
    """Run the policy on tail paths, and return the outcomes of both kinds of path.

    Unless the sampling is deep, one batch shows whether the tails matter. More are run only if they
    do, or if the bound on `paired` paths will need them.
    """

    def run(wanted: int) -> SimulatedBatch:
        return run_on(sampling.tail_paths(wanted), policy, martingale)

    def outcomes(is_subtracted: bool) -> Outcomes:
        return Outcomes(ordinary.outcomes(is_subtracted), tail.outcomes(is_subtracted))

    if not sampling.is_deep:
        tail = run(min(sampling.tail_count(sampling.paths), TAIL_BATCH))
        if _needs_deep_tails(sampling, outcomes(False), outcomes(True)):
            sampling = sampling.deepened(policy.rule.cheap_decisions)
    if sampling.is_deep:
        tail = run(sampling.tail_count(sampling.paths))
    is_subtracted = _is_worth_subtracting(sampling, outcomes(False), outcomes(True))
    with_tails = sampling.paths if sampling.tails_matter(outcomes(is_subtracted)) else paired
    if sampling.tail_count(with_tails) > len(tail.profits):
        tail = run(sampling.tail_count(with_tails))
    return PathRecord(sampling, outcomes(is_subtracted))


def _needs_deep_tails(sampling: Sampling, profits: Outcomes, adjusted: Outcomes) -> bool:
    """Whether the tails hold most of the variance, or the ordinary profits show none at all."""
    # An ordinary path that chances on a rare event would hide the tails' share of the profits.
    usual = profits.ordinary.clip(*np.quantile(profits.ordinary, [UNUSUAL, 1 - UNUSUAL]))
    shares = map(sampling.tail_share, [profits._replace(ordinary=usual), adjusted])
    return bool(max(shares) > DEEP_TAILS or not np.ptp(usual))


def _is_worth_subtracting(sampling: Sampling, profits: Outcomes, adjusted: Outcomes) -> bool:
    """Whether the control variate lowers the variance, or knows of an event that no path met."""

    def variance(outcomes: Outcomes) -> float:
        return float(outcomes.ordinary.var()) + sampling.missed_variance(outcomes)

    drawn = profits.ordinary - adjusted.ordinary
    knows_more = abs(drawn.mean()) > KNOWS_MORE * standard_error(drawn)
    return bool(knows_more or variance(adjusted) < variance(profits))


@serial_blas
def replay(policy: Policy, earlier: Evaluation, observer: Observer) -> None:
    """Run the policy again on the paths of its `earlier` evaluation, for an observer."""
    sampling = Sampling.of(policy.problem, len(earlier.profits), earlier.seed, Purpose.EVALUATE)
    run_batches(policy, None, sampling, [observer])
