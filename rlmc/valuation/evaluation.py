"""The value of a policy on fresh paths (the paper's equations 13 and 14).

If there is a martingale, it is subtracted from each path's profit as a control variate, provided
that this lowers the variance. Its mean is zero.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import reduce
from math import ceil
from operator import or_
from typing import NamedTuple, Protocol

import numpy as np

from rlmc.bellman.choice import Choice
from rlmc.policies.base import Martingale
from rlmc.policies.policy import Policy, check_policy
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.checks import check_memory, count
from rlmc.support.progress import progress
from rlmc.support.streams import Purpose, batches, stream
from rlmc.support.threads import on_all_cores, serial_blas
from rlmc.support.tolerances import ROUNDING
from rlmc.support.warnings import AccuracyWarning
from rlmc.valuation.martingales import control_variate
from rlmc.valuation.results import Evaluation
from rlmc.valuation.trajectories import Recorder

# Paths are drawn in batches of this size, each from its own random stream. Batches limit the
# memory. Changing the size would change the paths that a seed gives.
BATCH = 4096
# `evaluate` warns if more than this share of decisions lie outside the training points' region.
MOST_OUTSIDE = 0.05


class SimulatedBatch(NamedTuple):
    """What a policy has earned on a batch of M paths."""

    profits: Array  # (M,)
    control_variates: Array  # (M,), the martingale at the end of each path
    outside: int  # how many decisions were taken outside the region of the training points


class Observer(Protocol):
    """Is shown each step of an evaluation, one batch of paths at a time.

    `first` is the number of the batch's first path. Batches may arrive from several threads.
    """

    def decision(self, first: int, choice: Choice) -> None: ...

    def end(self, first: int, states: States, terminal_reward: Array) -> None: ...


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

    Args:
        trajectories: how many paths to return step by step, or True for all.
        martingale: the control variate, of mean zero, which is used if it lowers the standard
            error. True takes the policy's own martingale if it has one, and False none. Pass a
            regress-later policy of the same problem to use its martingale on any kind of policy.
    """
    check_policy(policy)
    return evaluate_with(control_variate(policy, martingale), policy, paths, seed, trajectories)


def evaluate_with(
    martingale: Martingale | None,
    policy: Policy,
    paths: int,
    seed: int,
    trajectories: int = 0,
    observers: Sequence[Observer] = (),
) -> Evaluation:
    """Do as `evaluate`, with a given control variate, and show every step to the observers."""
    problem, paths, seed = policy.problem, count("paths", paths, 2), count("seed", seed, 0)
    wanted = paths if trajectories is True else count("trajectories", trajectories or 0, 0)
    kept = min(wanted, paths)
    check_memory(4.0 * paths, f"{paths:,} paths", "Use fewer paths.")
    check_memory(
        40.0 * kept * problem.steps, f"{kept:,} trajectories", "Ask for fewer trajectories."
    )

    distinct = max(kept, 1) if problem.process.is_certain(problem.steps) else paths
    recorder = Recorder(problem, kept)
    outcomes = _run_batches(policy, martingale, distinct, seed, [recorder, *observers])
    outside = sum(outcome.outside for outcome in outcomes) / (distinct * problem.steps)
    if outside > MOST_OUTSIDE:
        warnings.warn(
            f"{outside:.0%} of the decisions were taken outside the region that the training "
            "points cover, where the fit extrapolates. Use more points or a higher accuracy.",
            AccuracyWarning,
            stacklevel=4,
        )
    profits = np.resize(np.concatenate([outcome.profits for outcome in outcomes]), paths)
    control_variates = np.concatenate([outcome.control_variates for outcome in outcomes])
    adjusted = profits - np.resize(control_variates, paths)
    return Evaluation(
        samples=adjusted if adjusted.var() < profits.var() else profits,
        seed=seed,
        profits=profits,
        outside=outside,
        trajectories=recorder.frame(),
    )


@serial_blas
def replay(policy: Policy, earlier: Evaluation, observer: Observer) -> None:
    """Run the policy again on the paths of its `earlier` evaluation, for an observer."""
    _run_batches(policy, None, len(earlier.profits), earlier.seed, [observer])


def run_on(x: Array, policy: Policy, martingale: Martingale | None) -> Array:
    """Return each path's profit less its control variate, on the paths x (steps + 1, M, p)."""
    outcome = _run(policy, martingale, iter(x), range(x.shape[1]), [])
    return outcome.profits - outcome.control_variates


def _run_batches(
    policy: Policy,
    martingale: Martingale | None,
    paths: int,
    seed: int,
    observers: list[Observer],
) -> list[SimulatedBatch]:
    problem, parts = policy.problem, batches(paths, BATCH)

    def run(number: int) -> SimulatedBatch:
        rng = stream(seed, Purpose.EVALUATE, number)
        by_step = problem.process.fresh_steps(problem.steps, parts[number], rng)
        return _run(policy, martingale, by_step, parts[number], observers)

    mapping = on_all_cores if _is_safe_in_threads(policy, martingale) else map
    results = mapping(run, range(len(parts)))
    return [next(results) for _ in progress(parts, "batches of paths")]


def _is_safe_in_threads(policy: Policy, martingale: Martingale | None) -> bool:
    """Whether batches may run at once. Functions that broadcast are taken to keep no state."""
    problem = policy.problem
    rules_are_safe = policy.rule.is_thread_safe and (
        not martingale or martingale.rule.is_thread_safe
    )
    return problem.broadcasts and problem.process.is_thread_safe and rules_are_safe


def first_paths(problem: Problem, paths: int, seed: int, wanted: int) -> Array:
    """Return the first `wanted` of the `paths` factor paths that `evaluate` draws from `seed`.

    The result is (steps + 1, wanted, p).
    """
    parts = []
    for number, batch in enumerate(batches(paths, BATCH)[: ceil(wanted / BATCH)]):
        by_step = problem.process.fresh_steps(
            problem.steps, batch, stream(seed, Purpose.EVALUATE, number)
        )
        parts.append([factors[: wanted - batch.start].copy() for factors in by_step])
    return np.concatenate(parts, axis=1)


def _run(
    policy: Policy,
    martingale: Martingale | None,
    by_step: Iterator[Array],
    paths: range,
    observers: list[Observer],
) -> SimulatedBatch:
    """Simulate the policy on one batch of paths, whose factors `by_step` yields."""
    problem, factors = policy.problem, next(by_step)
    inventory = np.tile(problem.start_inventory, (len(paths), 1))
    profits, control_variates, outside = np.zeros(len(paths)), np.zeros(len(paths)), 0
    for step, next_factors in zip(progress(range(problem.steps), "steps"), by_step, strict=True):
        outside += _count_outside(policy, step, factors)
        for rows in policy.rule.batches(len(paths)):
            states = States(step, factors[rows], inventory[rows])
            if martingale is None:
                choice = policy.rule.choose(states)
            else:
                choice, increments = martingale.follow(policy.rule, states, next_factors[rows])
                control_variates[rows] += increments
            for observer in observers:
                observer.decision(paths.start + rows.start, choice)
            profits[rows] += choice.reward
            inventory[rows] = choice.after
        factors = next_factors
    terminal_reward = problem.dynamics.terminal_reward(factors, inventory)
    for observer in observers:
        observer.end(paths.start, States(problem.steps, factors, inventory), terminal_reward)
    return SimulatedBatch(profits + terminal_reward, control_variates, outside)


def _count_outside(policy: Policy, step: int, factors: Array) -> int:
    """Count the states whose factors lie outside the region of the training points."""
    if policy.region is None:
        return 0
    low, high = policy.region[step]
    rounding = ROUNDING * np.abs(high)
    by_factor = zip(factors.T, low - rounding, high + rounding, strict=True)  # faster than rows
    return int(np.count_nonzero(reduce(or_, ((x < a) | (x > b) for x, a, b in by_factor))))
