"""Fit several solvers to one problem, and measure them on the same fresh paths."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import rlmc

if TYPE_CHECKING:
    from pandas import DataFrame

    from rlmc.support.arrays import Array

# The first fit may compile, so it is timed again unless it took many seconds. A fit of under a
# tenth of a second in all is noisy, and is timed up to five times.
COLD_SECONDS, NOISY_SECONDS, MOST_TIMINGS = 3, 0.1, 5


def compare(
    reference: rlmc.Policy,
    solvers: Mapping[str, Sequence[rlmc.Solver]],
    *,
    seeds: Sequence[int] = (0,),
    paths: int = 1_000,
    seed: int = 1,
) -> DataFrame:
    """Fit each method's solvers once per seed in `seeds`, and return a row per solver.

    `reference` is a good policy, such as `rlmc.solve(problem)`. It gives the problem, and its
    martingale, if it has one, lowers every error. `paths` and `seed` are those of the evaluation.
    The columns:

        method, setting     the key in `solvers`, and the fields that differ among its solvers
        seconds             the least time of a warm fit
        decisions           maximisations over the control in a fit
        value, stderr       the mean over seeds; its error counts both paths and seeds
        behind, behind_stderr   the reference's value minus this one, path by path
        estimate            the solver's own opinion of the value
        broken              the share of backward paths that broke
    """
    import numpy as np
    import pandas as pd

    from rlmc.valuation.martingales import own_martingale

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
    variate = reference if own_martingale(reference) else True
    best = rlmc.evaluate(reference, paths, seed).samples
    for method, ladder in solvers.items():
        for solver in ladder:
            policies = [rlmc.solve(problem, solver, seed=s) for s in seeds]
            times = [policy.seconds for policy in policies]
            while _needs_another_timing(times):
                times.append(rlmc.solve(problem, solver, seed=seeds[0]).seconds)
            with warnings.catch_warnings():  # the smallest budgets are meant to be too small
                warnings.simplefilter("ignore", rlmc.AccuracyWarning)
                results = [rlmc.evaluate(p, paths, seed, martingale=variate) for p in policies]
            samples = np.array([result.samples for result in results])
            rows.append(
                [
                    method,
                    _setting(solver, ladder),
                    min(times),
                    round(np.mean([policy.decisions for policy in policies])),
                    *mean_and_error(samples),
                    *mean_and_error(best - samples),
                    np.mean([policy.estimate()[0] for policy in policies]),
                    np.array([policy.broken for policy in policies], float).mean(),
                ]
            )
    names = "method setting seconds decisions value stderr behind behind_stderr estimate broken"
    return pd.DataFrame(rows, columns=names.split())


def _needs_another_timing(times: list[float]) -> bool:
    enough = COLD_SECONDS if len(times) == 1 else NOISY_SECONDS
    return sum(times) < enough and len(times) < MOST_TIMINGS


def _setting(solver: rlmc.Solver, ladder: Sequence[rlmc.Solver]) -> str:
    fields = vars(solver).items()
    differing = [(n, v) for n, v in fields if len({repr(vars(s).get(n)) for s in ladder}) > 1]
    return ", ".join(f"{name}={value}" for name, value in differing)


def cost_to_reach(table: DataFrame, values: Sequence[float], cost: str = "seconds") -> DataFrame:
    """For a table from `compare`: each method's least `cost` for each value, or NaN if never."""
    import pandas as pd

    rows = [table[table["value"] >= value].groupby("method")[cost].min() for value in values]
    frame = pd.DataFrame(rows, index=pd.Index(values, name="value"), dtype=float)
    return frame.reindex(columns=table["method"].unique()).rename_axis(columns=None)
