"""What a race has measured: each method's cost to reach a gap, with confidence intervals.

`races` defines gaps, costs, budgets and ladders. A ladder's cost at a gap is interpolated between
the two budgets whose mean gaps lie on either side.

Confidence intervals come from a bootstrap over the seeds, with Hesterberg's (2015) expanded
percentiles. A percentile interval is the same on a log scale, and is still defined when some
resamples never reach a gap.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from rlmc.study.claims import Measurement, interval_text
from rlmc.study.errors import suggestion
from rlmc.study.replication import averaged

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    from rlmc.support.arrays import Array


COSTS = ("seconds", "decisions")
# With six seeds, an interval leaves out only 0.25% at each end. It takes this many bootstrap
# resamples to locate such extreme percentiles.
RESAMPLES = 2_000
# Fewer seeds than this say too little about their spread, so the interval is 0 to infinity.
FEWEST_SEEDS = 6
# A gap near zero has no useful logarithm, so it counts as at least this share of the target gap.
LEAST_GAP_SHARE = 0.25


class CostBounds(NamedTuple):
    """An estimated cost, or ratio of costs, with the least and the most that it could be.

    In each array, entry 0 comes from the actual seeds, and each later entry from a bootstrap
    resample of them. The three arrays agree where the cost was interpolated. If no budget reaches
    the gap, the cost is only known to exceed the largest budget's. If the first budget does, the
    cost is only known to be at most that budget's.
    """

    found: Array
    least: Array
    most: Array


@dataclass(frozen=True, eq=False)
class Race:
    """The measured costs of several methods at equal accuracy, as `race` returns them.

    The argument `cost` of its methods is "seconds", the time of a fit, or "decisions", its number
    of maximisations over the control.

    Attributes:
        gaps: the target accuracies, in % below the optimum.
        runs: a row for each measured fit, as from `trials`, with its `ladder` and its `gap`.
        chosen: the name of the ladder that tuning chose, by method, cost and gap.
    """

    gaps: tuple[float, ...]
    runs: DataFrame
    chosen: Mapping[tuple[str, str, float], str]

    def budgets(self) -> DataFrame:
        """Return a row for each measured solver, with means over seeds and standard errors."""
        return averaged(self.runs)

    def costs(self, cost: str) -> DataFrame:
        """Return a row for each method and gap, with the chosen ladder and its `cost`.

        The gap is in the column `within`, and the 95% interval runs from `low` to `high`. If no
        budget reaches the gap, the cost is infinite, and `low` is at most about the largest
        budget's cost. If the first budget reaches it, the cost is that budget's and `low` is 0.
        With fewer than six seeds, every interval runs from 0 to infinity.
        """
        import pandas as pd

        rows = []
        for method in self.runs["method"].unique():
            for gap in self.gaps:
                ours, (low, high) = self._with_interval(self._cost(method, cost, gap))
                rows.append([method, gap, self.chosen[method, cost, gap], ours, low, high])
        return pd.DataFrame(rows, columns=["method", "within", "ladder", cost, "low", "high"])

    def readable(self) -> DataFrame:
        """Return a table of text for `Outputs.show_table`, with the costs in seconds and decisions.

        It has a row for each method and gap, with the widest gap first.
        """
        table = self.costs(COSTS[0])[["within", "method"]]
        for cost in COSTS:
            table[cost] = [_in_words(row, cost) for _, row in self.costs(cost).iterrows()]
        table = table.sort_values("within", ascending=False, kind="stable")
        return table.rename(columns={"within": "gap (%)"})

    def speedups(self, fast: str, slow: str, cost: str) -> dict[float, Measurement]:
        """Return the `slow` method's cost divided by the `fast` method's, for each gap.

        The ratio is infinite if only `fast` reaches the gap, and 0 if only `slow` does. A gap that
        neither reaches is left out.
        """
        ratios = self._ratios(fast, slow, cost)
        return {gap: self._with_interval(ratio) for gap, ratio in ratios.items()}

    def speedup(
        self,
        fast: str,
        slow: str,
        cost: str,
        summary: Callable[..., float] = max,
        gaps: Sequence[float] | None = None,
    ) -> Measurement:
        """Return the greatest of the `speedups` over the gaps, or the least with `summary=min`.

        `gaps` restricts the choice to some of the race's gaps. If neither method reaches any of
        them, the ratio is 1, with an interval from 0 to infinity.
        """
        import numpy as np

        if unknown := set(gaps or ()) - set(self.gaps):
            raise ValueError(f"The race was to gaps of {self.gaps}, and not {min(unknown)}.")
        by_gap = self._ratios(fast, slow, cost)
        ratios = [by_gap[gap] for gap in gaps or self.gaps if gap in by_gap]
        if not ratios:
            return Measurement(1.0, (0.0, math.inf))
        return self._with_interval(CostBounds(*np.apply_along_axis(summary, 0, np.array(ratios))))

    def where(self, fast: str, slow: str, cost: str) -> str:
        """Return a sentence that lists the gaps at which `fast` is cheaper or dearer than `slow`.

        Where the interval of their ratio contains 1, the sentence says "not told apart".
        """
        found: dict[str, list[str]] = {"cheaper": [], "dearer": [], "not told apart": []}
        for gap, (_, (low, high)) in self.speedups(fast, slow, cost).items():
            if low > 1:
                kind = "cheaper"
            elif high < 1:
                kind = "dearer"
            else:
                kind = "not told apart"
            found[kind].append(f"{gap:g}%")
        parts = [f"{kind} at {', '.join(gaps)}" for kind, gaps in found.items() if gaps]
        return f"By gap, it is {'; '.join(parts)}." if parts else "Neither reaches any gap."

    def _cost(self, method: str, cost: str, gap: float) -> CostBounds:
        """Return a method's cost to reach the gap, for the actual seeds and for each resample."""
        import numpy as np

        for name, known in ((cost, COSTS), (method, self.runs["method"].unique())):
            if name not in known:
                raise ValueError(f"This race has no '{name}'. {suggestion(name, known)}")
        own = self.runs[self.runs["method"] == method]
        own = own[own["ladder"] == self.chosen[method, cost, gap]]
        # The methods of one seed share their paths and ran at about the same time. The fixed
        # generator gives them all the same resamples, which keeps that pairing.
        count = own["seed"].nunique()
        resamples = np.random.default_rng(0).multinomial(count, [1 / count] * count, RESAMPLES)
        return cost_to_reach(own, cost, gap, np.vstack([np.ones(count), resamples]) / count)

    def _ratios(self, fast: str, slow: str, cost: str) -> dict[float, CostBounds]:
        """Return the cost of `slow` over that of `fast`, at each gap that either reaches."""
        import numpy as np

        ratios = {}
        for gap in self.gaps:
            of_slow, of_fast = self._cost(slow, cost, gap), self._cost(fast, cost, gap)
            if min(of_slow.found[0], of_fast.found[0]) < math.inf:
                with np.errstate(divide="ignore", invalid="ignore"):  # Costs may be 0 or infinite.
                    ratios[gap] = CostBounds(
                        of_slow.found / of_fast.found,
                        of_slow.least / of_fast.most,
                        of_slow.most / of_fast.least,
                    )
        return ratios

    def _with_interval(self, bounds: CostBounds) -> Measurement:
        """Return the estimate from the actual seeds, with a 95% interval from the resamples."""
        import numpy as np
        from scipy.stats import norm, t

        ours = float(bounds.found[0])
        count = self.runs["seed"].nunique()
        if count < FEWEST_SEEDS:
            return Measurement(ours, (0.0, math.inf))
        # Plain percentiles are too narrow for few seeds. These match Student's interval in width.
        tail = norm.cdf(-math.sqrt(count / (count - 1)) * t.ppf(0.975, count - 1))
        low = np.quantile(bounds.least[1:], tail, method="lower")
        high = np.quantile(bounds.most[1:], 1 - tail, method="higher")
        return Measurement(ours, (float(min(low, ours)), float(max(high, ours))))


def _in_words(row: Series, cost: str) -> str:
    """Write a row of `Race.costs` as its cost, its interval and the name of its ladder."""
    if row[cost] == math.inf:
        return "not reached"
    is_only_bounded = row["low"] == 0 and row["high"] < math.inf
    text = interval_text(
        Measurement(0 if is_only_bounded else row[cost], (row["low"], row["high"]))
    )
    return f"{text}, with {row['ladder']}" if row["ladder"] else text


def cost_to_reach(ladder: DataFrame, cost: str, gap: float, weights: Array) -> CostBounds:
    """Return the interpolated cost at which a ladder's mean gap falls to `gap`.

    `ladder` has a row for each rung and seed. `weights` has the shape (averages, seeds): each of
    its rows is one way to average over the seeds, and gives one entry of the result.
    """
    import numpy as np

    ladder = ladder.sort_values(["seed", "rung"])
    seeds = weights.shape[1]
    gaps = weights @ ladder["gap"].to_numpy().reshape(seeds, -1)
    log_costs = weights @ np.log(ladder[cost].to_numpy(float).reshape(seeds, -1))
    log_gaps = np.log(np.maximum(gaps, LEAST_GAP_SHARE * gap))
    is_within = gaps <= gap  # (averages, budgets)

    # Interpolate, in logs, between the first budget within the gap and the one before it.
    rows = np.arange(len(gaps))
    first = is_within.argmax(axis=1)
    before = np.maximum(first - 1, 0)
    fall = log_gaps[rows, before] - log_gaps[rows, first]
    share = (log_gaps[rows, before] - math.log(gap)) / np.where(fall > 0, fall, 1)
    rise = log_costs[rows, first] - log_costs[rows, before]
    interpolated = np.exp(log_costs[rows, before] + share * rise)

    is_reached = is_within.any(axis=1)
    is_reached_at_once = is_within[:, 0]
    found = np.where(is_reached, interpolated, math.inf)
    least = np.where(is_reached, interpolated, np.exp(log_costs.max(axis=1)))
    return CostBounds(found, least=np.where(is_reached_at_once, 0, least), most=found)
