"""The result of valuing one store."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rlmc.storage.model.contract import Contract
from rlmc.storage.reports import CsvTable
from rlmc.storage.valuation.asset_value import AssetValue, by_date, fan_columns, profit_quantiles
from rlmc.storage.valuation.deltas import PathwiseDeltas
from rlmc.storage.valuation.ledger import Ledger
from rlmc.storage.valuation.page import store_sections
from rlmc.storage.valuation.rolling import RollingIntrinsic, rolling_intrinsic
from rlmc.storage.valuation.triggers import trigger_prices
from rlmc.support.arrays import Array
from rlmc.support.checks import vector
from rlmc.support.printed import Rows
from rlmc.valuation.evaluation import replay
from rlmc.valuation.results import plus_minus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROLLING_BELOW_INTRINSIC = (
    "the rolling value is below the intrinsic value, because of its standard error or because its "
    "plans are made on a grid; exact plans would earn at least the intrinsic value"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StoreValue(AssetValue):
    """The value of one store, with its hedges, its monthly accounts and its trigger prices.

    The rolling intrinsic value and the monthly figures are computed when first asked for.
    """

    _contract: Contract
    # The monthly accounts, if they were recorded while the policy was valued.
    _recorded_ledger: Ledger | None = None

    @property
    def intrinsic(self) -> float:
        """The intrinsic value: what the best fixed plan earns at the forward prices."""
        return self._contract.intrinsic.value

    @property
    def hedged_profits(self) -> Array:
        """Each path's discounted profit if every monthly delta is sold on the valuation date."""
        return self._ledger.hedged_profits

    @property
    def rolling_intrinsic(self) -> float | None:
        """What is earned by planning again at each step's forward curve.

        A long contract is planned again only every few steps. The plans are made on a grid and
        valued by simulation, so the estimate can fall below the exact intrinsic value. It is None
        for a case with its own price paths, which have no forward curves.
        """
        return self._rolling.value if self._rolling else None

    @property
    def rolling_intrinsic_stderr(self) -> float | None:
        """The standard error of `rolling_intrinsic`."""
        return self._rolling.stderr if self._rolling else None

    def monthly(self) -> pd.DataFrame:
        """Return each month's forward price, delta, expected volumes and expected discounted cash.

        `cash` adds up to the value, because the value's control variate is allocated to the
        months. It is the sum of three columns:

        - `intrinsic`, the intrinsic plan's cash;
        - `from_prices`, the gain from trading at the spot price instead of the forward;
        - `from_volumes`, the gain at forward prices from trading other volumes than the plan's.
        """
        return self._ledger.table(self.value)

    def overview(self) -> pd.DataFrame:
        """Return the monthly table as `rlmc solve` prints it."""
        return self.monthly().drop(columns="cash_stderr")

    def inventory(self) -> pd.DataFrame:
        """Return the inventory before trading on each date: quantiles, mean and intrinsic plan."""
        fan = fan_columns(self._paths_of("inventory"))
        plan = self._contract.intrinsic.inventory
        return by_date(self._contract.dates, fan | {"intrinsic": plan})

    def triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """Return the trigger prices `inject_below` and `withdraw_above`, by date and inventory.

        The store buys at spot prices below the first, and sells at those above the second. At each
        price, the factors are set to their likeliest values given that price. Under `max_cycles`,
        the spare throughput is set to its median on that date.

        Prices are searched to five standard deviations on either side. NaN means that the store
        makes the trade at none of them, and an infinity that it does so at all of them.

        Args:
            inventories: by default, five levels from empty to full. A level is left out on any
                date that does not allow it.
        """
        store, prices, frames = self._contract.store, self._contract.prices, []
        levels = (
            np.linspace(0, store.capacity, 5)
            if inventories is None
            else vector("inventories", inventories)
        )
        dates, others = self._contract.dates, self._median_remaining_throughput()
        for step in range(int(dates.waits), store.steps):
            states = np.column_stack([levels, np.tile(others[step], (len(levels), 1))])
            states = states[self.policy.problem.limits(step).allow(states)]
            if len(states):
                of_step = partial(prices.factors_at, step), partial(prices.spot, step)
                found = trigger_prices(self.policy, step, states, *of_step, store.obliged[step])
                frames.append(np.column_stack([np.full(len(states), step), states[:, 0], found]))
        table = np.concatenate([np.empty((0, 4)), *frames])
        frame = pd.DataFrame(table[:, 1:], columns=["inventory", "inject_below", "withdraw_above"])
        return frame.set_axis(dates.all[table[:, 0].astype(int)].rename("date"))

    def _median_remaining_throughput(self) -> Array:
        """Return the median at each step of the second inventory, which `max_cycles` adds.

        The shape is (steps + 1, 1) under `max_cycles`, and otherwise (steps + 1, 0).
        """
        assert self.lower.trajectories is not None
        others = list(self.policy.problem.inventory_names[1:])
        return self.lower.trajectories.groupby("step")[others].median().to_numpy()

    def in_full(self) -> Rows:
        """Return the headline figures, with the rolling intrinsic value and the hedged profit."""
        value, intrinsic, extrinsic, profit, *rest = self._rows()
        rows = [value, intrinsic]
        if rolling := self._rolling:
            text = plus_minus(rolling.value, rolling.stderr)
            if rolling.every > 1:
                text += f", planned every {rolling.every} steps"
            rows.append(("rolling", text))
            shortfall = max(self.intrinsic - rolling.value, 0)
            if self._format_money(shortfall) != self._format_money(0):  # large enough to print
                rest.append(("note", ROLLING_BELOW_INTRINSIC))
        hedged = ("hedged", self._format_range(self.hedged_profits))
        return Rows([*rows, extrinsic, profit, hedged, *rest])

    def plot(self) -> Figure:
        """Plot the inventory's fan chart, the trigger prices and the distribution of profit."""
        from rlmc.storage.valuation.plots import overview

        contract = self._contract
        forward = by_date(contract.dates, {"forward": contract.prices.forward[:-1]})["forward"]
        triggers = self.triggers(contract.store.capacity * np.array([0.25, 0.75]))
        profits = {"unhedged": self.profits, "hedged": self.hedged_profits}
        return overview(self.inventory(), triggers, forward, profits, self.value, self.intrinsic)

    def plot_monthly(self) -> Figure:
        """Plot each month's delta, and its gain from trading at the spot price."""
        from rlmc.storage.valuation.plots import by_month

        return by_month(self.monthly())

    def save(self, folder: str | PathLike[str], title: str = "A store's value") -> None:
        """Write report.html and summary.json, with the tables as CSV and the plots as PNG."""
        self._save(folder, title)

    @cached_property
    def _ledger(self) -> Ledger:
        """The monthly accounts. If none were recorded, the value's paths are run again."""
        if self._recorded_ledger is not None:
            return self._recorded_ledger
        ledger = Ledger(self._contract, len(self.profits))
        replay(self.policy, self.lower, ledger)
        return ledger

    @cached_property
    def _rolling(self) -> RollingIntrinsic | None:
        return rolling_intrinsic(self._contract, self.policy, self.lower)

    @property
    def _pathwise_deltas(self) -> PathwiseDeltas:
        return self._ledger.deltas

    def _summary_entries(self) -> dict[str, Any]:
        return {
            "rolling_intrinsic": self.rolling_intrinsic,
            "rolling_intrinsic_stderr": self.rolling_intrinsic_stderr,
            "rolling_intrinsic_every": self._rolling.every if self._rolling else None,
            "hedged_profit_quantiles": profit_quantiles(self.hedged_profits),
            "monthly": self.monthly().reset_index().to_dict("records"),
        }

    def _tables(self) -> dict[str, CsvTable]:
        profits = pd.DataFrame({"profit": self.profits, "hedged": self.hedged_profits})
        return {
            "triggers": CsvTable(self.triggers(), digits=6),
            "profits": CsvTable(profits),
            "monthly": CsvTable(self.monthly()),
        }

    def _figures(self) -> dict[str, Figure]:
        return {"overview": self.plot(), "monthly": self.plot_monthly()}

    def _page_sections(self, figures: Mapping[str, Figure]) -> list[str]:
        return store_sections(self.monthly(), figures)
