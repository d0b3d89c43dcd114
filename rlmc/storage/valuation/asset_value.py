"""What the results for one store and for several stores have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rlmc.policies.policy import Policy
from rlmc.problems.processes import Scenarios
from rlmc.storage.cases.calendar import Dates
from rlmc.storage.reports import CsvTable, write_report
from rlmc.storage.valuation.deltas import PathwiseDeltas
from rlmc.support.arrays import Array
from rlmc.support.pages import page
from rlmc.support.printed import Rows
from rlmc.valuation.results import Certificate, Evaluation, plus_minus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AssetValue(Certificate, ABC):
    """A case's `value` and `upper_bound`, with its intrinsic value and its monthly deltas.

    Attributes:
        policy: the policy that was valued.
        reached: whether the gap that was asked for is met, or None if no gap was asked for.
        notes: how the case's files were interpreted.
    """

    policy: Policy
    reached: bool | None
    notes: tuple[str, ...] = ()
    # The evaluation of the fitted policy, if the intrinsic plan replaced that policy.
    _replaced_fit: Evaluation | None = None

    @property
    @abstractmethod
    def intrinsic(self) -> float:
        """The intrinsic value: what the best fixed plan earns at the forward prices."""

    @property
    def extrinsic(self) -> float:
        """The extrinsic value: what reacting to prices adds to the intrinsic value."""
        return self.value - self.intrinsic

    @property
    def plan_took_over(self) -> bool:
        """Whether the fitted policy earned less than the intrinsic plan, which replaced it."""
        return self._replaced_fit is not None

    @property
    def fitted_value(self) -> float:
        """What the fitted policy earned. It equals `value`, unless `plan_took_over`."""
        return (self._replaced_fit or self.lower).value

    @property
    def profits(self) -> Array:
        """The discounted profit on each path, unhedged."""
        return self.lower.profits

    @property
    def deltas(self) -> pd.Series:
        """For each month, how much the value rises if that month's forward prices rise by 1."""
        return self._pathwise_deltas.table()["delta"]

    @abstractmethod
    def inventory(self) -> pd.DataFrame:
        """Return the inventory before trading on each date: quantiles, mean and intrinsic plan."""

    def summary(self) -> dict[str, Any]:
        """Return the numbers that `rlmc solve --json` prints."""
        names = "value", "stderr", "upper_bound", "upper_stderr", "gap", "intrinsic", "extrinsic"
        deltas = self._pathwise_deltas.table()
        return {
            **{name: getattr(self, name) for name in names},
            "plan_took_over": self.plan_took_over,
            "fitted_value": self.fitted_value,
            "bound": "perfect foresight" if self._has_own_paths else "information relaxation",
            "bound_converged": self.upper.converged,
            "profit_quantiles": profit_quantiles(self.profits),
            "deltas": deltas["delta"].to_dict(),
            "deltas_stderr": deltas["delta_stderr"].to_dict(),
            **self._summary_entries(),
            "paths": len(self.profits),
            "seed": self.policy.seed,
            "reached": self.reached,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def in_full(self) -> Rows:
        """Return the headline figures as `rlmc solve` prints them."""
        return Rows(self._rows())

    def _save(self, folder: str | PathLike[str], title: str) -> None:
        """Write the report. A subclass's `save` supplies the default title."""
        figures = self._figures()
        tables = {"inventory": CsvTable(self.inventory(), digits=7), **self._tables()}
        html = page(title, [self.in_full().html(), *self._page_sections(figures)])
        write_report(folder, self.summary(), tables, figures, html)

    @property
    @abstractmethod
    def _pathwise_deltas(self) -> PathwiseDeltas:
        """The deltas, with all the policy's trades added."""

    @abstractmethod
    def _summary_entries(self) -> dict[str, Any]:
        """Return the entries of the summary that only this kind of result has."""

    @abstractmethod
    def _tables(self) -> dict[str, CsvTable]:
        """Return the report's tables other than the inventory, by the stem of their file."""

    @abstractmethod
    def _figures(self) -> dict[str, Figure]:
        """Return the report's figures, by the stem of their file."""

    @abstractmethod
    def _page_sections(self, figures: Mapping[str, Figure]) -> list[str]:
        """Return the HTML that follows the headline figures in report.html."""

    @property
    def _has_own_paths(self) -> bool:
        return isinstance(self.policy.problem.process, Scenarios)

    def _paths_of(self, column: str) -> Array:
        """Return one column of the recorded trajectories, as an array (paths, steps + 1)."""
        assert self.lower.trajectories is not None
        return self.lower.trajectories[column].to_numpy().reshape(-1, self.policy.problem.steps + 1)

    def _format_money(self, amount: float) -> str:
        """Format with two decimals, or with enough to show four digits of the value or bound."""
        decimals = max(2, 3 - int(np.log10(self.size)))
        return f"{amount:z,.{decimals}f}"

    def _format_range(self, profits: Array) -> str:
        low, high = map(self._format_money, np.quantile(profits, [0.05, 0.95]))
        return f"{low} to {high} on 90% of the paths"

    def _rows(self) -> list[tuple[str, str]]:
        value_row, *bound_rows = super()._rows()
        rows = [
            value_row,
            ("intrinsic", self._format_money(self.intrinsic)),
            ("extrinsic", self._format_money(self.extrinsic)),
            ("profit", self._format_range(self.profits)),
            *bound_rows,
        ]
        rows += [("note", note) for note in self.notes if note not in self.warnings]
        if self._replaced_fit is not None:
            earned = plus_minus(self._replaced_fit.value, self._replaced_fit.stderr)
            note = "the policy is the intrinsic plan, which no fitted one beat"
            rows.append(("note", f"{note}; the fitted policy earned {earned}"))
        if self._has_own_paths:
            note = "with your own paths the bound is perfect foresight, far above the optimum"
            rows.append(("note", note))
        return rows


def profit_quantiles(profits: Array) -> dict[str, float]:
    return {f"{q:.0%}": float(np.quantile(profits, q)) for q in QUANTILES}


def fan_columns(by_path: Array) -> dict[str, Array]:
    """Return the quantiles and the mean at each step of `by_path`, which is (paths, steps)."""
    quantiles = {f"{q:.0%}": np.quantile(by_path, q, axis=0) for q in QUANTILES}
    return quantiles | {"mean": by_path.mean(axis=0)}


def by_date(dates: Dates, columns: Mapping[str, Array]) -> pd.DataFrame:
    """Return the columns as a table by date, without the step of any wait for the first trade."""
    frame = pd.DataFrame(columns)
    return frame.set_axis(dates.all[: len(frame)].rename("date")).iloc[int(dates.waits) :]
