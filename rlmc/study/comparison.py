"""Fits several solvers to one problem, and values their policies on the same fresh paths."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from math import nan
from statistics import median, median_low
from typing import TYPE_CHECKING

import rlmc

if TYPE_CHECKING:
    from numpy.random import Generator
    from pandas import DataFrame

    from rlmc.support.arrays import Array

    # Takes a random generator, fits a policy, and returns decide(step, x, i) for 1-D x and i.
    Algorithm = Callable[[Generator], Callable[[int, Array, Array], Array]]

# Short timings are noisy. Beyond the `repeats` that `compare` is given, a fit is timed again until
# its timings add up to NOISY_SECONDS, or until there are MOST_TIMINGS of them.
NOISY_SECONDS, MOST_TIMINGS = 0.1, 5
# The standard error of the median of n normal timings is this many median absolute deviations,
# divided by √n.
STDERR_OF_A_MEDIAN = 1.86
STATES_COMPARED = 200  # the random states at which `agreement` compares each step's decisions
COLUMNS = [
    *("method", "setting", "seconds", "decisions", "value", "stderr", "behind", "behind_stderr"),
    *("estimate", "broken", "seconds_stderr"),
]


def compare(
    reference: rlmc.Policy,
    solvers: Mapping[str, Sequence[rlmc.Solver]],
    *,
    seeds: Sequence[int] = (0,),
    paths: int = 1_000,
    seed: int = 1,
    repeats: int = 3,
) -> DataFrame:
    """Fit every solver once for each of the `seeds`, and return a table with a row for each solver.

    Args:
        reference: a good policy, such as `rlmc.solve(problem)`. It supplies the problem. If it has
            a martingale, that is the control variate for every policy.
        solvers: for each method's name, its solvers, usually with rising budgets.
        seeds: the seeds of the fits.
        paths, seed: the number and the seed of the evaluation paths, which all policies share.
        repeats: the fewest timings of each solver. The fit for each seed counts as one.

    Returns:
        A table with these columns:

        method                  the key in `solvers`
        setting                 the fields that differ among that method's solvers
        seconds, seconds_stderr the median time of a fit, and its standard error
        decisions               the number of maximisations over the control in a fit
        value, stderr           the policy's value, averaged over the seeds, and a standard error
                                that counts the variation of both paths and seeds
        behind, behind_stderr   the reference's value minus this one, paired path by path
        estimate                the solver's own estimate of the value, from its fit
        broken                  the mean share of backward paths with no predecessor at a step, or
                                NaN for a solver without backward paths
    """
    import numpy as np
    import pandas as pd

    def mean_and_stderr(samples: Array) -> tuple[float, float]:
        """Return the mean of samples (seeds, paths), and its standard error."""
        variance = samples.mean(axis=0).var(ddof=1) / paths
        if len(samples) > 1:
            variance += samples.mean(axis=1).var(ddof=1) / len(samples)
        return samples.mean(), variance**0.5

    has_lists = isinstance(solvers, Mapping) and all(map(np.iterable, solvers.values()))
    if not (isinstance(reference, rlmc.Policy) and has_lists):
        raise TypeError(
            "compare() takes a fitted policy and a list of solvers for each name, as in "
            'compare(rlmc.solve(problem), {"myopic": [rlmc.Myopic()]}).'
        )
    if not len(seeds):
        raise ValueError("seeds must list at least one seed, such as [0].")
    problem, rows = reference.problem, []
    martingale = reference if reference.rule.martingale() else True
    reference_samples = rlmc.evaluate(reference, paths, seed).samples
    for method, ladder in solvers.items():
        for solver in ladder:
            policies = [rlmc.solve(problem, solver, seed=s) for s in seeds]
            times = [policy.seconds for policy in policies]
            while _needs_another_timing(times, repeats):
                times.append(rlmc.solve(problem, solver, seed=seeds[0]).seconds)
            with warnings.catch_warnings():  # the smallest budgets are meant to be too small
                warnings.simplefilter("ignore", rlmc.AccuracyWarning)
                results = [rlmc.evaluate(p, paths, seed, martingale=martingale) for p in policies]
            samples = np.array([result.samples for result in results])
            value, stderr = mean_and_stderr(samples)
            behind, behind_stderr = mean_and_stderr(reference_samples - samples)
            rows.append(
                {
                    "method": method,
                    "setting": setting_of(solver, ladder),
                    "seconds": np.median(times),
                    "decisions": round(np.mean([policy.decisions for policy in policies])),
                    "value": value,
                    "stderr": stderr,
                    "behind": behind,
                    "behind_stderr": behind_stderr,
                    "estimate": np.mean([policy.estimate()[0] for policy in policies]),
                    "broken": np.array([policy.broken for policy in policies], float).mean(),
                    "seconds_stderr": _stderr_of_the_median(times),
                }
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def agreement(
    algorithm: Algorithm,
    problem: rlmc.Problem,
    solver: rlmc.Solver,
    seed: int = 0,
) -> float:
    """Return the share of decisions on which your own algorithm agrees exactly with a solver.

    `algorithm(rng)` fits a policy with the same random numbers as the solver, and returns a
    function `decide(step, x, i)`. That function takes 1-D arrays of the factor and the inventory,
    and returns a 1-D array of controls. So the problem must have one of each. The two policies are
    compared at random states of every step but step 0.
    """
    from rlmc.support.streams import Purpose, stream

    decide, policy = algorithm(stream(seed, Purpose.FIT)), rlmc.solve(problem, solver, seed=seed)
    rng, same = stream(seed, Purpose.PROBE), 0
    x = problem.process.simulate(problem.steps, STATES_COMPARED, rng)[..., 0]
    for step in range(1, problem.steps):
        inventory = problem.capacity * rng.random(STATES_COMPARED)
        of_solver = policy.decide(step, x[step], inventory)[:, 0]
        same += (decide(step, x[step], inventory) == of_solver).sum()
    return float(same / (STATES_COMPARED * (problem.steps - 1)))


def as_solver(algorithm: Algorithm) -> rlmc.Solver:
    """Wrap your own algorithm as a solver. `agreement` describes the form that it must have."""

    class WrittenOut(rlmc.Solver):
        def fit(self, problem: rlmc.Problem, rng: Generator) -> rlmc.Fit:
            decide = algorithm(rng)
            rule = rlmc.DirectRule(problem, lambda n, x, i: decide(n, x[:, 0], i[:, 0])[:, None])
            return rlmc.Fit(rule)

    return WrittenOut()


def _stderr_of_the_median(times: list[float]) -> float:
    """Estimate the standard error of the median of `times`, or return NaN for a single time.

    It uses the median absolute deviation, which one slow first fit hardly moves. The smallest
    deviation is left out, since it is the median's own.
    """
    deviations = sorted(abs(time - median(times)) for time in times)[1:]
    return STDERR_OF_A_MEDIAN * median_low(deviations or [nan]) / len(times) ** 0.5


def _needs_another_timing(times: list[float], repeats: int) -> bool:
    return len(times) < repeats or (sum(times) < NOISY_SECONDS and len(times) < MOST_TIMINGS)


def setting_of(solver: rlmc.Solver, ladder: Sequence[rlmc.Solver]) -> str:
    """Describe `solver` by the fields that differ within `ladder`, as in "paths=100"."""

    def fields(one: rlmc.Solver) -> dict[str, object]:
        return vars(getattr(one, "solver", one))  # a `PlainNumPy` wraps the solver with the fields

    return ", ".join(
        f"{name}={value}"
        for name, value in fields(solver).items()
        if len({repr(fields(other).get(name)) for other in ladder}) > 1
    )


def cost_to_reach(
    table: DataFrame, values: Sequence[float], cost: str = "seconds", lasting: bool = False
) -> DataFrame:
    """Return the least `cost` at which each method's policy is worth each of the `values`.

    The result has a row for each value and a column for each method, with NaN where the method
    never reaches the value. `table` comes from `compare`, and `cost` names one of its columns. With
    `lasting`, a row of `table` counts only if its method's later rows reach the value too, so that
    a small budget gets no credit for one lucky fit.
    """
    import pandas as pd

    reached = table["value"]
    if lasting:  # take the lowest value of this row and the method's later rows
        reached = table[::-1].groupby("method")["value"].cummin()[::-1]
    rows = [table[reached >= value].groupby("method")[cost].min() for value in values]
    frame = pd.DataFrame(rows, index=pd.Index(values, name="value"), dtype=float)
    return frame.reindex(columns=table["method"].unique()).rename_axis(columns=None)
