"""Repeat each fit and its valuation over seeds, and put intervals on ratios of the results."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import rlmc
from rlmc.study.claims import Measurement
from rlmc.study.comparison import setting_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame


def trials(
    problem: rlmc.Problem,
    solvers: Mapping[str, Sequence[rlmc.Solver]],
    *,
    seeds: Sequence[int],
    martingale: rlmc.Policy | bool = True,
    paths: int = 1_000,
    seed: int = 1,
    valuation: Callable[[rlmc.Policy, int], float] | None = None,
) -> DataFrame:
    """Fit and value every solver once for each of `seeds`, and return a row for each fit.

    Each seed makes one trial. Trials are independent, while the solvers within one trial are valued
    on the same paths and run at about the same time.

    Args:
        solvers: for each method's name, its solvers.
        seeds: the seeds of the fits.
        martingale: the control variate, as in `evaluate`.
        paths: the number of fresh paths on which each policy is valued.
        seed: sets those paths. A fit with seed s is valued on paths with the seed `seed` + s.
        valuation: your own estimator of a policy's value, to use in place of `evaluate`. It is
            called with the policy and `seed` + s.

    Returns:
        A table with these columns:

        method, setting     the key in `solvers`, and the fields that differ among its solvers
        rung                the solver's position in its list, from 0
        seed                the seed of the fit
        seconds, decisions  the fit's time, and its number of maximisations over the control
        value               the policy's value on the fresh paths
        broken              the mean share of backward paths with no predecessor at a step, or NaN
        estimate            the solver's own in-sample estimate of the value
    """
    import pandas as pd

    if not len(seeds) or len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds must list one or more different seeds, got {list(seeds)}.")

    def evaluated(policy: rlmc.Policy, path_seed: int) -> float:
        return rlmc.evaluate(policy, paths, path_seed, martingale=martingale).value

    rows = []
    for trial in seeds:
        for method, ladder in solvers.items():
            for rung, solver in enumerate(ladder):
                policy = rlmc.solve(problem, solver, seed=trial)
                # The smallest budgets are meant to be too small.
                with warnings.catch_warnings(action="ignore", category=rlmc.AccuracyWarning):
                    value = (valuation or evaluated)(policy, seed + trial)
                rows.append(
                    {
                        "method": method,
                        "setting": setting_of(solver, ladder),
                        "rung": rung,
                        "seed": trial,
                        "seconds": policy.seconds,
                        "decisions": policy.decisions,
                        "value": value,
                        "broken": math.nan if policy.broken is None else policy.broken,
                        "estimate": policy.estimate()[0],
                    }
                )
    return pd.DataFrame(rows)


def averaged(runs: DataFrame) -> DataFrame:
    """Average a table from `trials` over its seeds, and return a row for each solver.

    The standard error of `value` is in the column `stderr`. That of any other column x is in
    `x_stderr`, except that `decisions` gets none.
    """
    labels = [name for name in ("method", "ladder", "rung", "setting") if name in runs]
    by_solver = runs.drop(columns="seed").groupby(labels, sort=False)
    errors = by_solver.sem().add_suffix("_stderr").rename(columns={"value_stderr": "stderr"})
    return by_solver.mean().join(errors.drop(columns="decisions_stderr")).reset_index()


def log_ratio(top: ArrayLike, bottom: ArrayLike = 1.0) -> Measurement:
    """Return the geometric mean of top / bottom, with Student's 95% interval on its logarithm.

    `top` and `bottom` have an entry for each seed, and are paired by position. With only one seed,
    or a ratio that is not positive, the result is the plain mean with an infinite interval.
    """
    import numpy as np
    from scipy.stats import t

    ratios = np.atleast_1d(np.asarray(top, float) / np.asarray(bottom, float))
    if not (len(ratios) and np.isfinite(ratios).all()):
        raise ValueError(
            f"A ratio needs finite numbers and a denominator other than 0, but got {ratios}."
        )
    if len(ratios) < 2 or (ratios <= 0).any():
        return Measurement(float(ratios.mean()), (-math.inf, math.inf))
    logs = np.log(ratios)
    half_width = t.ppf(0.975, len(logs) - 1) * logs.std(ddof=1) / math.sqrt(len(logs))
    low, middle, high = np.exp(logs.mean() + half_width * np.array([-1, 0, 1])).tolist()
    return Measurement(middle, (low, high))
