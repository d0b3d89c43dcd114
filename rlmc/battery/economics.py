"""What a test period is worth to an owner, if it repeats for the battery's whole life."""

from dataclasses import dataclass
from math import inf, log

import numpy as np

from rlmc.support.arrays import Array
from rlmc.support.checks import number

HOURS_A_YEAR = 8760
# Errors come from the spread of weeks, which hold weather together, if there are this many.
FEWEST_WEEKS = 8


def yearly(profits: Array, hours: float) -> tuple[float, float | None]:
    """From the profit in each interval: that of a year, and its error if there are two days."""
    per_day, years = max(round(24 / hours), 1), len(profits) * hours / HOURS_A_YEAR
    size = per_day * (7 if len(profits) >= FEWEST_WEEKS * 7 * per_day else 1)
    blocks = profits[: len(profits) // size * size].reshape(-1, size).sum(axis=1)
    error = blocks.std(ddof=1) * np.sqrt(len(profits) / size) if len(blocks) > 1 else None
    return float(profits.sum() / years), None if error is None else float(error / years)


@dataclass(frozen=True, kw_only=True)
class Investment:
    """The battery lasts until its cycles or its years run out. The rate is compounded yearly."""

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
        return self.life_cycles is not None or self.life_years is not None

    def figures(self, profit: float, error: float | None, cycles: float) -> dict[str, float | None]:
        """From a year's profit, its error and its cycles. Profit comes in evenly."""
        worn_out = self.life_cycles / cycles if self.life_cycles and cycles else inf
        life, rate = min(self.life_years or inf, worn_out), log(1 + self.discount_rate)
        years_worth = 0.0 if life == inf else -np.expm1(-rate * life) / rate if rate else life
        cost = self.capital_cost or 0.0
        simple = cost / profit if profit > 0 else inf
        discounted = (
            simple if not rate else -log(1 - rate * simple) / rate if rate * simple < 1 else inf
        )
        return {
            "life_years": None if life == inf else life,
            "lifetime_value": float(profit * years_worth),
            "lifetime_value_stderr": None if error is None else float(error * years_worth),
            "net_present_value": float(profit * years_worth - cost),
            "payback_years": simple if cost and simple <= life < inf else None,
            "discounted_payback_years": discounted if cost and discounted <= life < inf else None,
        }
