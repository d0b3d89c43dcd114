"""The result of valuing several stores together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rlmc.sddp.foresight import DeterministicPlan, plan_on_path
from rlmc.storage.model.asset import Discounts
from rlmc.storage.model.portfolio import Portfolio
from rlmc.storage.reports import CsvTable
from rlmc.storage.valuation.asset_value import AssetValue, by_date, fan_columns
from rlmc.storage.valuation.deltas import PathwiseDeltas
from rlmc.storage.valuation.months import DeliveryMonths
from rlmc.storage.valuation.page import portfolio_sections
from rlmc.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The most paths on which water values are computed. Each step of a path takes a linear programme.
WATER_PATHS = 100


def plan_at_the_forwards(portfolio: Portfolio) -> DeterministicPlan:
    """Return the best fixed plan at the forward prices and the mean inflows.

    It is one linear programme over all the steps, with integer variables if a store would
    otherwise buy and sell at once.
    """
    problem = portfolio.at_the_forwards()
    return plan_on_path(problem, np.zeros((problem.steps + 1, len(problem.process.start))))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioValue(AssetValue):
    """The joint value of several stores, with each store's inventory and water value."""

    _portfolio: Portfolio
    _plan: DeterministicPlan

    @property
    def intrinsic(self) -> float:
        """What the best fixed plan earns at the forward prices and the mean inflows."""
        return self._plan.value

    def inventory(self) -> pd.DataFrame:
        """Return each store's inventory before trading: quantiles, mean and intrinsic plan."""
        plans = dict(zip(self.policy.problem.inventory_names, self._plan.inventory.T, strict=True))
        return self._by_store_and_date(
            {
                store: fan_columns(self._paths_of(store)) | {"intrinsic": plans[store]}
                for store in self._portfolio.members
            }
        )

    def water_values(self) -> pd.DataFrame:
        """Return the quantiles and the mean of each store's water value, by date.

        A water value is the shadow price of the inventory: what one more unit in that store adds
        to the joint value. It is in the money of its own date, so it is not discounted. At most
        the first 100 paths are used.
        """
        fans = {store: fan_columns(by_path) for store, by_path in self._water_values.items()}
        return self._by_store_and_date(fans)

    def overview(self) -> pd.DataFrame:
        """Return a row for each store, with its capacity and its means over the recorded paths.

        The means are of the total volumes `bought`, `sold` and `spilled`, of the inventory at the
        `end`, and of the `water_value` at the first trading step.
        """
        names, rows = self.policy.problem.inventory_names, {}
        (at_first,) = self._water_values_at([int(self._portfolio.dates.waits)])
        for store, member in self._portfolio.members.items():
            volumes = {
                flow: self._flow(store, flow).sum(axis=1).mean()
                for flow in ("bought", "sold", "spilled")
            }
            rows[store] = {
                "capacity": member.capacity,
                **volumes,
                "end": self._paths_of(store)[:, -1].mean(),
                "water_value": at_first[:, names.index(store)].mean(),
            }
        return pd.DataFrame(rows).T.rename_axis("store")

    def plot(self) -> Figure:
        """Plot a fan chart of each store's inventory."""
        from rlmc.storage.valuation.plots import by_store

        return by_store(self.inventory(), "inventory")

    def plot_water_values(self) -> Figure:
        """Plot a fan chart of each store's water value, beside the forward price."""
        from rlmc.storage.valuation.plots import by_store

        portfolio = self._portfolio
        forward = by_date(portfolio.dates, {"forward": portfolio.prices.forward[:-1]})["forward"]
        return by_store(self.water_values(), "water value, per unit stored", forward)

    def save(self, folder: str | PathLike[str], title: str = "The stores' value") -> None:
        """Write report.html and summary.json, with the tables as CSV and the plots as PNG."""
        self._save(folder, title)

    @cached_property
    def _pathwise_deltas(self) -> PathwiseDeltas:
        """The deltas of the stores' joint net sales, on the recorded trajectories."""
        portfolio, factors = self._portfolio, self._states(self.policy.problem.process.names)
        paths = factors.shape[1]
        net_sales = np.zeros((len(factors), paths))  # the last row is the final inventory's sale
        for store, member in portfolio.members.items():
            net_sales[:-1] += (self._flow(store, "sold") - self._flow(store, "bought")).T
            if member.end == "spot":
                net_sales[-1] += self._paths_of(store)[:, -1]
        months, prices = DeliveryMonths(portfolio.dates), portfolio.prices
        deltas = PathwiseDeltas(months, prices, self._discounts, paths)
        for step, sales in enumerate(net_sales):
            deltas.add_sales(slice(None), step, prices.spot(step, factors[step]), sales)
        return deltas

    @cached_property
    def _water_values(self) -> dict[str, Array]:
        """The water values (paths, steps) of each inventory."""
        problem = self.policy.problem
        by_step = self._water_values_at(range(problem.steps))
        return dict(zip(problem.inventory_names, np.array(by_step).T, strict=True))

    def _water_values_at(self, steps: Iterable[int]) -> list[Array]:
        """Return the water values (paths, inventories) at each of these steps."""
        problem, discounts = self.policy.problem, self._discounts.on_the_day
        factors = self._states(problem.process.names)[:, :WATER_PATHS]
        inventories = self._states(problem.inventory_names)[:, :WATER_PATHS]
        return [
            self.policy.water_values(n, factors[n], inventories[n]) / discounts[n] for n in steps
        ]

    def _summary_entries(self) -> dict[str, Any]:
        return {"stores": self.overview().to_dict("index")}

    def _tables(self) -> dict[str, CsvTable]:
        return {
            "water_values": CsvTable(self.water_values(), digits=6),
            "stores": CsvTable(self.overview()),
            "profits": CsvTable(pd.DataFrame({"profit": self.profits})),
        }

    def _figures(self) -> dict[str, Figure]:
        return {"inventory": self.plot(), "water_values": self.plot_water_values()}

    def _page_sections(self, figures: Mapping[str, Figure]) -> list[str]:
        return portfolio_sections(self.overview(), figures)

    def _flow(self, store: str, flow: str) -> Array:
        """Return a store's recorded flow (paths, steps), or zeros if it has no such flow."""
        name = f"{store} {flow}"
        if name in self.policy.problem.controls.names:
            return self._paths_of(name)[:, :-1]
        return np.zeros_like(self._paths_of(store)[:, :-1])

    def _states(self, names: tuple[str, ...]) -> Array:
        """Return the named factors or inventories, as an array (steps + 1, paths, names)."""
        return np.array([self._paths_of(name) for name in names]).T

    @property
    def _discounts(self) -> Discounts:
        """The discount factors, which are the same for every store."""
        return next(iter(self._portfolio.stores.values())).discounts

    def _by_store_and_date(self, by_store: Mapping[str, Mapping[str, Array]]) -> pd.DataFrame:
        """Stack each store's columns into one table by date, with the store's name in front."""
        frames = []
        for store, columns in by_store.items():
            frame = by_date(self._portfolio.dates, columns)
            frame.insert(0, "store", store)
            frames.append(frame)
        return pd.concat(frames)
