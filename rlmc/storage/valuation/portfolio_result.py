"""What several stores are worth together, and how each of them is run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rlmc.sddp.foresight import best_plan
from rlmc.storage.model.asset import Discounts
from rlmc.storage.model.portfolio import Portfolio
from rlmc.storage.reports import Table, write_report
from rlmc.storage.valuation.ledger import Months
from rlmc.storage.valuation.page import portfolio_report
from rlmc.storage.valuation.result import AssetValue, fan_of
from rlmc.support.arrays import Array
from rlmc.support.printed import Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Water values take a linear programme each, so they rest on this many of the paths.
WATER_PATHS = 100


class Plan(NamedTuple):
    value: float
    inventory: Array  # (steps + 1, q)


def plan_at_the_forwards(portfolio: Portfolio) -> Plan:
    problem = portfolio.at_the_forwards()
    return Plan(*best_plan(problem, np.zeros((problem.steps + 1, len(problem.process.start)))))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioValue(AssetValue):
    """Several stores'. Their intrinsic value takes the inflows at their means."""

    _portfolio: Portfolio
    _plan: Plan

    @property
    def intrinsic(self) -> float:
        return self._plan.value

    @property
    def deltas(self) -> pd.Series:
        """By month: how much the value rises if that month's forward rises by 1."""
        return self._deltas_by_path.mean().rename("delta")

    def inventory(self) -> pd.DataFrame:
        """By date and store, before trading: the mean and quantiles, and the intrinsic plan."""
        plans = dict(zip(self.policy.problem.inventory_names, self._plan.inventory.T, strict=True))
        return self._by_date(
            {name: fan_of(self._paths(name)) | {"intrinsic": plans[name]} for name in self._names}
        )

    def water_values(self) -> pd.DataFrame:
        """By date and store: what one more unit adds, in that day's money."""
        return self._by_date({name: fan_of(own) for name, own in self._water_values.items()})

    def overview(self) -> pd.DataFrame:
        """By store: its mean volumes, what it ends with, and its first water value."""
        first, rows = int(self._portfolio.dates.waits), {}
        for name, member in self._portfolio.members.items():
            rows[name] = {
                "capacity": member.capacity,
                **{
                    f: self._flow(name, f).sum(axis=1).mean() for f in ("bought", "sold", "spilled")
                },
                "end": self._paths(name)[:, -1].mean(),
                "water_value": self._water_values[name][:, first].mean(),
            }
        return pd.DataFrame(rows).T.rename_axis("store")

    def in_full(self) -> Rows:
        """To print."""
        return Rows(self._rows())

    def plot(self) -> Figure:
        """Each store's fan chart."""
        from rlmc.storage.valuation.plots import by_store

        return by_store(self.inventory(), "inventory")

    def plot_water_values(self) -> Figure:
        """Each store's water value, beside the forward price."""
        from rlmc.storage.valuation.plots import by_store

        dates = self._portfolio.dates
        forward = pd.Series(self._portfolio.prices.forward, dates.all).iloc[int(dates.waits) : -1]
        return by_store(self.water_values(), "water value, per unit stored", forward)

    def save(self, folder: str | PathLike[str], title: str = "The stores' value") -> None:
        """Write report.html and summary.json, with the tables as CSV and the plots as PNG."""
        import matplotlib.pyplot as plt

        figures = {"inventory": self.plot(), "water_values": self.plot_water_values()}
        for figure in figures.values():
            plt.close(figure)
        tables = {
            "inventory": Table(self.inventory(), digits=7),
            "water_values": Table(self.water_values(), digits=6),
            "stores": Table(self.overview()),
            "profits": Table(pd.DataFrame({"profit": self.profits})),
        }
        page = portfolio_report(title, self.in_full().html(), self.overview(), figures)
        write_report(folder, self.summary(), tables, figures, page)

    def _own_summary(self) -> dict[str, Any]:
        return {
            "deltas": self.deltas.to_dict(),
            "deltas_stderr": self._deltas_by_path.sem().fillna(0.0).to_dict(),
            "stores": self.overview().to_dict("index"),
        }

    @property
    def _names(self) -> list[str]:
        return list(self._portfolio.members)

    def _paths(self, column: str) -> Array:
        """(paths, steps + 1)."""
        assert self.lower.trajectories is not None
        return self.lower.trajectories[column].to_numpy().reshape(-1, self.policy.problem.steps + 1)

    def _flow(self, store: str, flow: str) -> Array:
        """(paths, steps), which is 0 if the store has no such flow."""
        exists = f"{store} {flow}" in self.policy.problem.controls.names
        return (self._paths(f"{store} {flow}") if exists else 0 * self._paths(store))[:, :-1]

    def _states(self, names: tuple[str, ...]) -> Array:
        """(steps + 1, paths, names)."""
        return np.array([self._paths(name) for name in names]).T

    @property
    def _discounts(self) -> Discounts:
        return self._portfolio.stores[self._names[0]].discounts

    def _by_date(self, by_store: dict[str, dict[str, Array]]) -> pd.DataFrame:
        dates, frames = self._portfolio.dates, []
        for name, columns in by_store.items():
            index = dates.all[: len(columns["mean"])].rename("date")
            frames.append(pd.DataFrame({"store": name, **columns}, index).iloc[int(dates.waits) :])
        return pd.concat(frames)

    @cached_property
    def _water_values(self) -> dict[str, Array]:
        """(paths, steps) for each inventory."""
        problem = self.policy.problem
        x, held = self._states(problem.process.names), self._states(problem.inventory_names)
        by_step = [
            self.policy.water_values(n, x[n, :WATER_PATHS], held[n, :WATER_PATHS]) / discount
            for n, discount in enumerate(self._discounts.on_the_day[:-1])
        ]
        return dict(zip(problem.inventory_names, np.array(by_step).T, strict=True))

    @cached_property
    def _deltas_by_path(self) -> pd.DataFrame:
        """What the policy's own trades would gain, as for one store."""
        portfolio, x = self._portfolio, self._states(self.policy.problem.process.names)
        sold = np.sum(
            [self._flow(n, "sold") - self._flow(n, "bought") for n in self._names], axis=0
        )
        left = np.zeros(len(sold))
        for name, member in portfolio.members.items():
            left += self._paths(name)[:, -1] * (member.end == "spot")
        months, prices = Months(portfolio.dates), portfolio.prices
        totals = np.zeros((len(months.names), len(sold)))
        for step, amounts in enumerate([*sold.T, left]):
            exposure = prices.exposure(step, prices.spot(step, x[step]))
            booked = min(step, sold.shape[1] - 1)  # what is left over counts in the last step
            months.add(totals, booked, amounts * exposure * self._discounts.settled[step])
        return pd.DataFrame(totals.T, columns=months.names)
