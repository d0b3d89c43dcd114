"""Annual profit, lifetime value and payback, assuming that the backtest's results repeat."""

from dataclasses import dataclass
from math import inf, log

import numpy as np

from rlmc.support.arrays import Array
from rlmc.support.checks import number

HOURS_A_YEAR = 8760
# Standard errors come from batch means. Weather makes neighbouring days alike, so the batches are
# weeks if the backtest has at least this many weeks, and days otherwise.
FEWEST_WEEKS = 8


def annual_profit(profits: Array, hours: float) -> tuple[float, float | None]:
    """Return the profit per year and its standard error, from intervals of this many `hours`.

    The standard error is None if the backtest is shorter than two days.
    """
    per_day, years = max(round(24 / hours), 1), len(profits) * hours / HOURS_A_YEAR
    per_year = float(profits.sum() / years)
    batch = 7 * per_day if len(profits) >= FEWEST_WEEKS * 7 * per_day else per_day
    totals = profits[: len(profits) // batch * batch].reshape(-1, batch).sum(axis=1)
    if len(totals) < 2:
        return per_year, None
    return per_year, float(totals.std(ddof=1) * np.sqrt(len(profits) / batch) / years)


@dataclass(frozen=True, kw_only=True)
class Investment:
    """The arguments of `backtest` that give the battery's cost, life and discount rate.

    The battery lasts until its cycles or its years run out. The rate is compounded yearly.
    """

    capital_cost: float | None = None
    life_cycles: float | None = None
    life_years: float | None = None
    discount_rate: float = 0.0

    def __post_init__(self) -> None:
        for name in ("capital_cost", "life_cycles", "life_years"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), 0, strict=name != "capital_cost")
        if number("discount_rate", self.discount_rate, 0) >= 1:
            raise ValueError(
                f"discount_rate is a fraction, got {self.discount_rate:g}. Write 7% as 0.07."
            )
        if (self.capital_cost is not None or self.discount_rate) and not self.has_a_life:
            raise ValueError("A lifetime value needs a life. Give --life-years or --life-cycles.")

    @property
    def has_a_life(self) -> bool:
        """Whether a life was given, in cycles or in years."""
        return self.life_cycles is not None or self.life_years is not None

    def figures(
        self, profit: float, stderr: float | None, cycles: float
    ) -> dict[str, float | None]:
        """Return the lifetime figures, from a year's profit, its standard error and its cycles.

        The profit is taken to arrive evenly through the year. A payback time is None if there is
        no capital cost, or if that cost is not recovered within the battery's life.
        """
        life = self._life(cycles)
        annuity = self._annuity_factor(life)
        cost = self.capital_cost or 0.0
        payback = cost / profit if profit > 0 else inf

        def if_within_life(years: float) -> float | None:
            return years if cost > 0 and years <= life < inf else None

        return {
            "life_years": None if life == inf else life,
            "lifetime_value": float(profit * annuity),
            "lifetime_value_stderr": None if stderr is None else float(stderr * annuity),
            "net_present_value": float(profit * annuity - cost),
            "payback_years": if_within_life(payback),
            "discounted_payback_years": if_within_life(self._discounted_payback(payback)),
        }

    def _life(self, cycles_a_year: float) -> float:
        """Return the life in years. It is infinite if only cycles limit it and none are made."""
        life = self.life_years or inf
        if self.life_cycles and cycles_a_year:
            return min(life, self.life_cycles / cycles_a_year)
        return life

    def _annuity_factor(self, life: float) -> float:
        """Return the present value of 1 a year for `life` years, or 0 if `life` is infinite."""
        rate = log(1 + self.discount_rate)
        if life == inf:  # the battery never cycles, so it has no profit to value
            return 0.0
        if rate == 0:
            return life
        return -np.expm1(-rate * life) / rate

    def _discounted_payback(self, payback: float) -> float:
        """Return the life whose annuity factor equals the undiscounted `payback` time."""
        rate = log(1 + self.discount_rate)
        if rate == 0:
            return payback
        if rate * payback >= 1:  # even a perpetuity would not recover the cost
            return inf
        return -log(1 - rate * payback) / rate
