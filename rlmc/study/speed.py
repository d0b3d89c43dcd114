"""Rough ratios of cost from a table of `compare`.

To judge a claim, use `race` and `log_ratio` instead. They tune each method, and give confidence
intervals from repeated seeds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from rlmc.study.comparison import cost_to_reach

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    from rlmc.support.arrays import Array

# `speedup` perturbs its table this many times, which is enough for a rough standard error.
DRAWS = 100
# The quartiles of a normal variable lie this many standard deviations apart.
QUARTILES_APART = 1.349


class Ratio(NamedTuple):
    """A ratio and its standard error, named like the arguments of `Outputs.claim`."""

    ours: float
    error: float


def ratio(top: Series, bottom: Series, column: str = "seconds") -> Ratio:
    """Return `top[column] / bottom[column]`, with its standard error.

    `top` and `bottom` are rows of a table from `compare`, and their errors are taken to be
    independent. `column` is one with a standard error, such as "seconds" or "value".
    """
    error = "stderr" if column == "value" else f"{column}_stderr"
    found = top[column] / bottom[column]
    relative = ((top[error] / top[column]) ** 2 + (bottom[error] / bottom[column]) ** 2) ** 0.5
    return Ratio(found, abs(found) * relative)


def with_work(table: DataFrame) -> DataFrame:
    """Return the table with `work`, an estimate of a fit's time without its fixed overhead.

    `work` is the row's number of decisions, times the seconds per decision in the largest fit of
    its method. Its standard error is in `work_stderr`. The `seconds` of a small fit show little but
    the fixed cost of each time step.
    """
    largest = table.loc[table.groupby("method")["decisions"].idxmax()].set_index("method")
    share = table["decisions"] / table["method"].map(largest["decisions"])
    return table.assign(
        work=share * table["method"].map(largest["seconds"]),
        work_stderr=share * table["method"].map(largest["seconds_stderr"]),
    )


def speedup(
    table: DataFrame,
    fast: str,
    slow: str,
    values: Sequence[float],
    cost: str,
    summary: Callable[[Array], float] = max,
) -> Ratio:
    """Return the `slow` method's cost divided by the `fast` method's, at equal policy values.

    There is a ratio for each of `values` that both methods reach, and keep at all larger budgets.
    `summary` reduces those ratios to one number, which is 0 if there are none. Its standard error
    comes from perturbing the table's values and costs by their own standard errors. The budget that
    would just reach a value lies between two of those tried, so each cost is also shifted at random
    within the spacing of the budgets.

    Unlike `race`, this does not tune the settings, and it ignores a value that only one method
    reaches.
    """
    import numpy as np

    def summarised(rows: DataFrame) -> float:
        costs = cost_to_reach(rows, values, cost, lasting=True)[[slow, fast]].dropna()
        return float(summary((costs[slow] / costs[fast]).to_numpy())) if len(costs) else 0.0

    rows = table[table["method"].isin([fast, slow])]
    rng = np.random.default_rng(0)
    # The distance from each budget to the one before it, on a log scale.
    steps = (
        np.log(rows["decisions"]).groupby(rows["method"]).transform(lambda own: own.diff().bfill())
    )

    def perturbed() -> DataFrame:
        costs = rng.normal(rows[cost], rows.get(f"{cost}_stderr", 0.0))
        shift = np.exp(steps.fillna(0.0) * (rng.random(len(rows)) - 0.5))
        return rows.assign(value=rng.normal(rows["value"], rows["stderr"]), **{cost: costs * shift})

    drawn = [summarised(perturbed()) for _ in range(DRAWS)]
    # Quartiles measure the spread, since a few draws may give wild ratios.
    return Ratio(
        summarised(rows), float(np.ptp(np.quantile(drawn, [0.25, 0.75]))) / QUARTILES_APART
    )
