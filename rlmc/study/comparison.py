"""Fit several solvers to one problem, and measure them on the same fresh paths."""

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

    # Takes random numbers, and returns decide(step, x, i) for flat arrays x and i.
    Algorithm = Callable[[Generator], Callable[[int, Array, Array], Array]]

# Fits that take under a tenth of a second in all are noisy, and are timed up to five times.
NOISY_SECONDS, MOST_TIMINGS = 0.1, 5
# The standard error of a median of n normal timings is this many median deviations over √n.
ERROR_OF_A_MEDIAN = 1.86
STATES_COMPARED = 200  # at each step, by `agreement`


def compare(
    reference: rlmc.Policy,
    solvers: Mapping[str, Sequence[rlmc.Solver]],
    *,
    seeds: Sequence[int] = (0,),
    paths: int = 1_000,
    seed: int = 1,
    repeats: int = 3,
) -> DataFrame:
    """Fit each method's solvers once per seed in `seeds`, and return a row per solver.

    `reference` is a good policy, such as `rlmc.solve(problem)`. It gives the problem, and its
    martingale, if it has one, lowers every error. `paths` and `seed` are those of the evaluation.
    Each solver is timed at least `repeats` times, of which each seed is one. The columns:

        method, setting     the key in `solvers`, and the fields that differ among its solvers
        seconds             the median time of a fit; `seconds_stderr` is its error
        decisions           maximisations over the control in a fit
        value, stderr       the mean over seeds; its error counts both paths and seeds
        behind, behind_stderr   the reference's value minus this one, path by path
        estimate            the solver's own opinion of the value
        broken              the share of backward paths that broke
    """
    import numpy as np
    import pandas as pd

    def mean_and_error(samples: Array) -> tuple[float, float]:
        variance = samples.mean(axis=0).var(ddof=1) / paths
        if len(samples) > 1:
            variance += samples.mean(axis=1).var(ddof=1) / len(samples)
        return samples.mean(), variance**0.5

    is_ladders = isinstance(solvers, Mapping) and all(map(np.iterable, solvers.values()))
    if not (isinstance(reference, rlmc.Policy) and is_ladders):
        raise TypeError(
            "compare() takes a fitted policy and a list of solvers for each name, as in "
            'compare(rlmc.solve(problem), {"myopic": [rlmc.Myopic()]}).'
        )
    if not len(seeds):
        raise ValueError("seeds must list at least one seed, such as [0].")
    problem, rows = reference.problem, []
    variate = reference if reference.rule.martingale() else True
    best = rlmc.evaluate(reference, paths, seed).samples
    for method, ladder in solvers.items():
        for solver in ladder:
            policies = [rlmc.solve(problem, solver, seed=s) for s in seeds]
            times = [policy.seconds for policy in policies]
            while _needs_another_timing(times, repeats):
                times.append(rlmc.solve(problem, solver, seed=seeds[0]).seconds)
            with warnings.catch_warnings():  # the smallest budgets are meant to be too small
                warnings.simplefilter("ignore", rlmc.AccuracyWarning)
                results = [rlmc.evaluate(p, paths, seed, martingale=variate) for p in policies]
            samples = np.array([result.samples for result in results])
            rows.append(
                [
                    method,
                    setting_of(solver, ladder),
                    np.median(times),
                    round(np.mean([policy.decisions for policy in policies])),
                    *mean_and_error(samples),
                    *mean_and_error(best - samples),
                    np.mean([policy.estimate()[0] for policy in policies]),
                    np.array([policy.broken for policy in policies], float).mean(),
                    _error_of_the_median(times),
                ]
            )
    names = "method setting seconds decisions value stderr behind behind_stderr estimate broken"
    return pd.DataFrame(rows, columns=[*names.split(), "seconds_stderr"])


def agreement(
    algorithm: Algorithm,
    problem: rlmc.Problem,
    solver: rlmc.Solver,
    seed: int = 0,
) -> float:
    """The share of decisions on which an algorithm that you wrote out agrees with a solver.

    `algorithm(rng)` gets the solver's own random numbers. It returns `decide(step, x, i)`, for one
    factor and one inventory as flat arrays. Both decide at random states of every step but 0.
    """
    from rlmc.support.streams import Purpose, stream

    decide, policy = algorithm(stream(seed, Purpose.FIT)), rlmc.solve(problem, solver, seed=seed)
    rng, same = stream(seed, Purpose.PROBE), 0
    x = problem.process.simulate(problem.steps, STATES_COMPARED, rng)[..., 0]
    for step in range(1, problem.steps):
        held = problem.capacity * rng.random(STATES_COMPARED)
        same += (decide(step, x[step], held) == policy.decide(step, x[step], held)[:, 0]).sum()
    return float(same / (STATES_COMPARED * (problem.steps - 1)))


def as_solver(algorithm: Algorithm) -> rlmc.Solver:
    """A solver made of an algorithm that you wrote out, in the form that `agreement` takes."""

    class WrittenOut(rlmc.Solver):
        def fit(self, problem: rlmc.Problem, rng: Generator) -> rlmc.Fit:
            decide = algorithm(rng)
            rule = rlmc.DirectRule(problem, lambda n, x, i: decide(n, x[:, 0], i[:, 0])[:, None])
            return rlmc.Fit(rule)

    return WrittenOut()


def _error_of_the_median(times: list[float]) -> float:
    """The median's own deviation, of 0, is left out. One slow first fit hardly moves this."""
    deviations = sorted(abs(time - median(times)) for time in times)[1:]
    return ERROR_OF_A_MEDIAN * median_low(deviations or [nan]) / len(times) ** 0.5


def _needs_another_timing(times: list[float], repeats: int) -> bool:
    return len(times) < repeats or (sum(times) < NOISY_SECONDS and len(times) < MOST_TIMINGS)


def setting_of(solver: rlmc.Solver, ladder: Sequence[rlmc.Solver]) -> str:
    """The fields in which the ladder's solvers differ, as in "paths=100"."""

    def fields(one: rlmc.Solver) -> dict[str, object]:
        return vars(getattr(one, "solver", one))  # `PlainNumPy` has those of the solver within

    return ", ".join(
        f"{name}={value}"
        for name, value in fields(solver).items()
        if len({repr(fields(other).get(name)) for other in ladder}) > 1
    )


def cost_to_reach(
    table: DataFrame, values: Sequence[float], cost: str = "seconds", lasting: bool = False
) -> DataFrame:
    """For a table from `compare`: each method's least `cost` for each value, or NaN if never.

    With `lasting`, a row counts only if its method's later rows reach the value too, so that a
    small budget gets no credit for luck.
    """
    import pandas as pd

    held = table[::-1].groupby("method")["value"].cummin()[::-1] if lasting else table["value"]
    rows = [table[held >= value].groupby("method")[cost].min() for value in values]
    frame = pd.DataFrame(rows, index=pd.Index(values, name="value"), dtype=float)
    return frame.reindex(columns=table["method"].unique()).rename_axis(columns=None)
