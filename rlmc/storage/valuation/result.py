"""What a store is worth, beside its intrinsic plan."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rlmc.policies.policy import Policy
from rlmc.problems.processes import Scenarios
from rlmc.storage.model.contract import Contract
from rlmc.storage.reports import Table, write_report
from rlmc.storage.valuation.ledger import Ledger
from rlmc.storage.valuation.page import report
from rlmc.storage.valuation.rolling import Rolling, rolling_intrinsic
from rlmc.storage.valuation.triggers import trigger_prices
from rlmc.support.arrays import Array
from rlmc.support.checks import vector
from rlmc.support.printed import Rows
from rlmc.valuation.evaluation import replay
from rlmc.valuation.results import Certificate, Evaluation, plus_minus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
ROLLING_BELOW_INTRINSIC = (
    "the rolling value is below the intrinsic value, through its standard error or the grid of "
    "its plans; exact plans would earn at least the intrinsic value"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AssetValue(Certificate):
    """The value of a case, with `stderr`, `upper_bound`, `upper_stderr` and `gap`.

    Attributes:
        policy: the policy whose value this is.
        reached: whether the gap that was asked for is met; None if none was.
        notes: how the case's files were understood.
    """

    policy: Policy
    reached: bool | None
    notes: tuple[str, ...] = ()
    _replaced: Evaluation | None = None  # of the fitted policy, if the intrinsic plan took over

    @property
    def intrinsic(self) -> float:
        """What the best fixed plan earns at the forward prices."""
        raise NotImplementedError

    @property
    def extrinsic(self) -> float:
        """What reacting to prices adds to the intrinsic value."""
        return self.value - self.intrinsic

    @property
    def plan_took_over(self) -> bool:
        """Whether the fitted policy earned less than the intrinsic plan, which replaced it."""
        return self._replaced is not None

    @property
    def fitted_value(self) -> float:
        """What the fitted policy earned. It is `value`, unless the intrinsic plan took over."""
        return (self._replaced or self.lower).value

    @property
    def profits(self) -> Array:
        """The discounted profit on each path, unhedged."""
        return self.lower.profits

    def summary(self) -> dict[str, Any]:
        """The numbers, as `rlmc solve --json` prints them."""
        names = "value", "stderr", "upper_bound", "upper_stderr", "gap", "intrinsic", "extrinsic"
        return {
            **{name: getattr(self, name) for name in names},
            "plan_took_over": self.plan_took_over,
            "fitted_value": self.fitted_value,
            "bound": self._kind_of_bound(),
            "bound_converged": self.upper.converged,
            "profit_quantiles": _quantiles(self.profits),
            **self._own_summary(),
            "paths": len(self.profits),
            "seed": self.policy.seed,
            "reached": self.reached,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _own_summary(self) -> dict[str, Any]:
        raise NotImplementedError

    def _amount(self, amount: float) -> str:
        return f"{amount:z,.{max(2, 3 - int(np.log10(self.size)))}f}"

    def _spread(self, profits: Array) -> str:
        low, high = map(self._amount, np.quantile(profits, [0.05, 0.95]))
        return f"{low} to {high} on 90% of the paths"

    def _kind_of_bound(self) -> str:
        own = isinstance(self.policy.problem.process, Scenarios)
        return "perfect foresight" if own else "information relaxation"

    def _rows(self) -> list[tuple[str, str]]:
        value, *bound = super()._rows()
        parts = [(name, self._amount(getattr(self, name))) for name in ("intrinsic", "extrinsic")]
        rows = [value, *parts, ("profit", self._spread(self.profits)), *bound]
        rows += [("note", note) for note in self.notes if note not in self.warnings]
        if self._replaced is not None:
            earned = plus_minus(self._replaced.value, self._replaced.stderr)
            note = "the policy is the intrinsic plan, which no fitted one beat"
            rows.append(("note", f"{note}; the fitted policy earned {earned}"))
        if self._kind_of_bound() == "perfect foresight":
            note = "with your own paths the bound is perfect foresight, far above the optimum"
            rows.append(("note", note))
        return rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StoreValue(AssetValue):
    """One store's. Its deltas, months and rolling intrinsic value are worked out on request."""

    _contract: Contract
    _kept: Ledger | None = None

    @property
    def intrinsic(self) -> float:
        return self._contract.intrinsic.value

    @property
    def hedged_profits(self) -> Array:
        """The same, with each month's delta sold forward on the valuation date."""
        return self._ledger.hedged_profits

    @property
    def deltas(self) -> pd.Series:
        """By month: how much the value rises if that month's forward rises by 1."""
        return self.monthly()["delta"]

    @property
    def rolling_intrinsic(self) -> float | None:
        """What planning anew at each forward curve earns. None on your own paths.

        It is an estimate, from plans on a grid, so it can fall below the exact intrinsic value.
        """
        return self._rolling.value if self._rolling else None

    @property
    def rolling_intrinsic_stderr(self) -> float | None:
        return self._rolling.stderr if self._rolling else None

    def monthly(self) -> pd.DataFrame:
        """By month: the forward, the delta, and the expected volumes and discounted cash.

        `cash` adds up to the value, because the value's control variate is shared among the
        months. It is the `intrinsic` plan's cash, plus `from_prices`, by trading at the spot and
        not the forward, plus `from_volumes`, by trading other amounts.
        """
        return self._ledger.table(self.value)

    @cached_property
    def _ledger(self) -> Ledger:
        if self._kept:
            return self._kept
        ledger = Ledger(self._contract, len(self.profits))
        replay(self.policy, self.lower, ledger)
        return ledger

    @cached_property
    def _rolling(self) -> Rolling | None:
        return rolling_intrinsic(self._contract, self.policy, self.lower)

    def inventory(self) -> pd.DataFrame:
        """By date, before trading: the inventory's mean and quantiles, and the intrinsic plan."""
        assert self.lower.trajectories is not None
        plan = self._contract.intrinsic.inventory
        held = self.lower.trajectories["inventory"].to_numpy().reshape(-1, len(plan))
        columns = fan_of(held) | {"intrinsic": plan}
        dates = self._contract.dates
        return pd.DataFrame(columns, dates.all.rename("date")).iloc[int(dates.waits) :]

    def triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """The spot prices `inject_below` and `withdraw_above`, by date and inventory.

        The factors take their likeliest values for that spot price. NaN means at no plausible
        price, and infinity at any. Inventories that a date does not allow are left out.
        Under `max_cycles` the store has the spare allowance that is usual on that date.
        """
        store, prices, frames = self._contract.store, self._contract.prices, []
        levels = (
            np.linspace(0, store.capacity, 5)
            if inventories is None
            else vector("inventories", inventories)
        )
        dates, others = self._contract.dates, self._usual_other_inventories()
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

    def _usual_other_inventories(self) -> Array:
        """(steps + 1, 1) under `max_cycles`, and otherwise (steps + 1, 0)."""
        assert self.lower.trajectories is not None
        others = list(self.policy.problem.inventory_names[1:])
        return self.lower.trajectories.groupby("step")[others].median().to_numpy()

    def _own_summary(self) -> dict[str, Any]:
        monthly = self.monthly()
        return {
            "rolling_intrinsic": self.rolling_intrinsic,
            "rolling_intrinsic_stderr": self.rolling_intrinsic_stderr,
            "rolling_intrinsic_every": self._rolling.every if self._rolling else None,
            "hedged_profit_quantiles": _quantiles(self.hedged_profits),
            "deltas": monthly["delta"].to_dict(),
            "deltas_stderr": monthly["delta_stderr"].to_dict(),
            "monthly": monthly.reset_index().to_dict("records"),
        }

    def overview(self) -> pd.DataFrame:
        """The table that `rlmc solve` prints."""
        return self.monthly().drop(columns="cash_stderr")

    def plot(self) -> Figure:
        """The inventory's fan chart, the trigger prices and the distribution of profit."""
        from rlmc.storage.valuation.plots import overview

        dates = self._contract.dates
        forward = pd.Series(self._contract.prices.forward, dates.all).iloc[int(dates.waits) : -1]
        levels = self._contract.store.capacity * np.array([0.25, 0.75])
        profits = {"unhedged": self.profits, "hedged": self.hedged_profits}
        return overview(
            self.inventory(), self.triggers(levels), forward, profits, self.value, self.intrinsic
        )

    def plot_monthly(self) -> Figure:
        """The deltas, and where the extrinsic value comes from."""
        from rlmc.storage.valuation.plots import by_month

        return by_month(self.monthly())

    def save(self, folder: str | PathLike[str], title: str = "A store's value") -> None:
        """Write report.html and summary.json, with the tables as CSV and the plots as PNG."""
        import matplotlib.pyplot as plt

        figures = {"overview": self.plot(), "monthly": self.plot_monthly()}
        for figure in figures.values():
            plt.close(figure)
        tables = {
            "inventory": Table(self.inventory(), digits=7),
            "triggers": Table(self.triggers(), digits=6),
            "profits": Table(pd.DataFrame({"profit": self.profits, "hedged": self.hedged_profits})),
            "monthly": Table(self.monthly()),
        }
        page = report(title, self.in_full().html(), self.monthly(), figures)
        write_report(folder, self.summary(), tables, figures, page)

    def in_full(self) -> Rows:
        """To print: the result, with the hedged profit and the rolling intrinsic value."""
        value, intrinsic, extrinsic, profit, *rest = self._rows()
        rows = [value, intrinsic, extrinsic, profit, ("hedged", self._spread(self.hedged_profits))]
        if rolling := self._rolling:
            text = plus_minus(rolling.value, rolling.stderr)
            if rolling.every > 1:
                text += f", planned every {rolling.every} steps"
            rows.insert(2, ("rolling", text))
            if self._amount(max(self.intrinsic - rolling.value, 0)) != self._amount(0):
                rest.append(("note", ROLLING_BELOW_INTRINSIC))
        return Rows(rows + rest)


def fan_of(by_path: Array) -> dict[str, Array]:
    """The quantiles and the mean of (paths, steps), by step."""
    quantiles = {f"{q:.0%}": np.quantile(by_path, q, axis=0) for q in QUANTILES}
    return quantiles | {"mean": by_path.mean(axis=0)}


def _quantiles(profits: Array) -> dict[str, float]:
    return {f"{q:.0%}": float(np.quantile(profits, q)) for q in QUANTILES}
