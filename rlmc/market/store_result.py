"""What a store is worth, beside its intrinsic plan."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rlmc.market.reports import Table, write_report
from rlmc.market.triggers import trigger_prices
from rlmc.models.store.contract import Contract
from rlmc.policies.policy import Policy
from rlmc.policies.rules import PlanRule
from rlmc.problems.processes import Scenarios
from rlmc.support.arrays import Array
from rlmc.support.checks import vector
from rlmc.valuation.results import Certificate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StoreValue(Certificate):
    """A store's value, with `stderr`, `upper_bound`, `upper_stderr` and `gap`.

    Attributes:
        policy: the policy whose value this is.
        reached: whether the gap that was asked for is met; None if none was.
    """

    policy: Policy
    reached: bool | None
    _contract: Contract

    @property
    def intrinsic(self) -> float:
        """What the best fixed plan earns at the forward prices."""
        return self._contract.intrinsic.value

    @property
    def extrinsic(self) -> float:
        """What reacting to prices adds to the intrinsic value."""
        return self.value - self.intrinsic

    @property
    def profits(self) -> Array:
        """The discounted profit on each path, unhedged."""
        return self.lower.profits

    def inventory(self) -> pd.DataFrame:
        """By date, before trading: the inventory's mean and quantiles, and the intrinsic plan."""
        assert self.lower.trajectories is not None
        plan = self._contract.intrinsic.inventory
        held = self.lower.trajectories["inventory"].to_numpy().reshape(-1, len(plan))
        columns = {f"{q:.0%}": np.quantile(held, q, axis=0) for q in QUANTILES}
        columns |= {"mean": held.mean(axis=0), "intrinsic": plan}
        return pd.DataFrame(columns, self._contract.dates.rename("date"))

    def triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """The spot prices `inject_below` and `withdraw_above`, by date and inventory.

        The factors take their likeliest values for that spot price. NaN means at no plausible
        price, and infinity at any. Inventories that a date does not allow are left out.
        """
        store, prices, frames = self._contract.store, self._contract.prices, []
        levels = (
            np.linspace(0, store.capacity, 5)
            if inventories is None
            else vector("inventories", inventories)
        )
        for step, (low, high) in enumerate(zip(store.lowest[:-1], store.highest[:-1], strict=True)):
            held = levels[(low <= levels) & (levels <= high)]
            if len(held):
                found = trigger_prices(
                    self.policy,
                    step,
                    held,
                    partial(prices.factors_at, step),
                    partial(prices.spot, step),
                )
                frames.append(np.column_stack([np.full(len(held), step), held, found]))
        table = np.concatenate([np.empty((0, 4)), *frames])
        frame = pd.DataFrame(table[:, 1:], columns=["inventory", "inject_below", "withdraw_above"])
        return frame.set_axis(self._contract.dates[table[:, 0].astype(int)].rename("date"))

    def summary(self) -> dict[str, Any]:
        """The numbers, as `rlmc solve --json` prints them."""
        names = "value", "stderr", "upper_bound", "upper_stderr", "gap", "intrinsic", "extrinsic"
        return {name: getattr(self, name) for name in names} | {
            "bound": self._kind_of_bound(),
            "bound_converged": self.upper.converged,
            "profit_quantiles": {
                f"{q:.0%}": float(np.quantile(self.profits, q)) for q in QUANTILES
            },
            "paths": len(self.profits),
            "seed": self.policy.seed,
            "reached": self.reached,
            "warnings": list(self.warnings),
        }

    def plot(self) -> Figure:
        """The inventory's fan chart, the trigger prices and the distribution of profit."""
        from rlmc.market.store_plots import overview

        forward = pd.Series(self._contract.prices.forward, self._contract.dates)
        levels = self._contract.store.capacity * np.array([0.25, 0.75])
        return overview(
            self.inventory(),
            self.triggers(levels),
            forward[:-1],
            self.profits,
            self.value,
            self.intrinsic,
        )

    def save(self, folder: str | PathLike[str]) -> None:
        """Write summary.json, inventory.csv, triggers.csv, profits.csv and overview.png."""
        import matplotlib.pyplot as plt

        figure = self.plot()
        plt.close(figure)
        tables = {
            "inventory": Table(self.inventory(), digits=7),
            "triggers": Table(self.triggers(), digits=6),
            "profits": Table(pd.DataFrame({"profit": self.profits})),
        }
        write_report(folder, self.summary(), tables, {"overview": figure})

    def _kind_of_bound(self) -> str:
        own = isinstance(self.policy.problem.process, Scenarios)
        return "perfect foresight" if own else "information relaxation"

    def _rows(self) -> list[tuple[str, str]]:
        value, *bound = super()._rows()
        digits = max(2, 3 - int(np.log10(self.size)))
        parts = [
            (name, f"{getattr(self, name):z,.{digits}f}") for name in ("intrinsic", "extrinsic")
        ]
        low, high = np.quantile(self.profits, [0.05, 0.95])
        spread = ("profit", f"{low:z,.{digits}f} to {high:z,.{digits}f} on 90% of the paths")
        rows = [value, *parts, spread, *bound]
        if isinstance(self.policy.rule, PlanRule):
            rows.append(("note", "the policy is the intrinsic plan, which no fitted one beat"))
        if self._kind_of_bound() == "perfect foresight":
            note = "with your own paths the bound is perfect foresight, far above the optimum"
            rows.append(("note", note))
        return rows
