"""What a backtest earned, beside its yardsticks."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rlmc.market.battery.asset import Battery
from rlmc.market.battery.day_policy import DayPolicy
from rlmc.market.reading import PriceFile
from rlmc.market.reports import Table, write_report
from rlmc.support.checks import one_of, vector
from rlmc.support.printed import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

YARDSTICKS = ["perfect_foresight", "fixed_schedule"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Printed):
    """The result of `backtest`. Revenue is sales less purchases, and profit is that less wear."""

    _log: pd.DataFrame
    _battery: Battery
    _last_day: DayPolicy
    _file: PriceFile | None
    _synthetic: bool
    warnings: tuple[str, ...]  # the text of each one that was given

    @property
    def _unit(self) -> str:
        return (self._file and self._file.unit) or ""

    @property
    def _currency(self) -> str:
        return self._unit.partition("/")[0].strip()

    def _unit_notes(self) -> list[str]:
        per = self._unit.partition("/")[2].strip()
        if not per or re.fullmatch("mwh", per, re.I):
            return []
        return [
            f"The prices are per {per}, so read every MWh as a {per}, and every MW as a {per} "
            "an hour."
        ]

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """By interval: `price`, `power` (MW at the grid, positive when selling), the `inventory`
        at its end (MWh), `revenue`, and the model's `forecast` from the day before."""
        log = self._log
        power, revenue = (
            0.0 - log["bought"] / self._battery.hours,
            0.0 - log["bought"] * log["price"].fillna(0),
        )
        return log.assign(power=power, revenue=revenue)[
            ["price", "power", "inventory", "revenue", "forecast"]
        ]

    @cached_property
    def _cash(self) -> pd.DataFrame:
        log, store = self._log, self._battery.one_interval
        margins = store.margins(0, log["price"].fillna(0).to_numpy())
        trades = {"profit": "bought"} | {name: name for name in YARDSTICKS}
        cash = {name: margins.cash(log[column].to_numpy()) for name, column in trades.items()}
        cycles = -store.stored(log["bought"].clip(upper=0)) / store.capacity
        return pd.DataFrame({"revenue": self.dispatch["revenue"], **cash, "cycles": cycles})

    def monthly(self) -> pd.DataFrame:
        """By month: `revenue`, `profit`, the two yardsticks' profits, and full `cycles`."""
        months = pd.DatetimeIndex(self._log.index).tz_localize(None).to_period("M")
        return self._cash.groupby(months).sum().rename(index=str).rename_axis("month")

    def summary(self) -> dict[str, Any]:
        """The totals as JSON values. A share is None if perfect foresight earns nothing."""
        total = {name: float(value) for name, value in self._cash.sum().items()}
        best, log = total["perfect_foresight"], self._log
        return total | {
            "share_of_perfect_foresight": total["profit"] / best if best > 0 else None,
            "fixed_schedule_share": total["fixed_schedule"] / best if best > 0 else None,
            "currency": self._currency or None,
            "synthetic": self._synthetic,
            "first": log.index[0].isoformat(),
            "last": log.index[-1].isoformat(),
            "step_minutes": round(60 * self._battery.hours),
            "intervals": len(log),
            "missing_prices": int(log["price"].isna().sum()),
            "final_inventory": float(log["inventory"].iloc[-1]),
            "battery": {k: float(v) for k, v in asdict(self._battery).items() if k != "hours"},
            "monthly": self.monthly().reset_index().to_dict("records"),
            "notes": [*self._file.notes, *self._unit_notes()] if self._file else [],
            "warnings": list(self.warnings),
        }

    def save(self, folder: str | PathLike[str]) -> None:
        """Write dispatch.csv and summary.json."""
        rows = self.dispatch.set_axis(
            pd.Index([t.isoformat() for t in self._log.index], name="time")
        )
        dispatch = Table(rows.round({"forecast": 4}), digits=12)
        write_report(folder, self.summary(), {"dispatch": dispatch})

    def triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """The last day's policy: `charge_below` and `discharge_above`, by `hour` and `inventory`.

        They hold while the day has gone as forecast. NaN means at no plausible price, and
        infinity at any.
        """
        top, day = self._battery.capacity, self._last_day
        levels = (
            np.linspace(0, top, 3) if inventories is None else vector("inventories", inventories)
        )
        slots = range(day.model.slots)
        hours = np.array(slots) * self._battery.hours
        index = pd.MultiIndex.from_product([hours, levels], names=["hour", "inventory"])
        prices = np.vstack([day.triggers(slot, levels) for slot in slots])
        return pd.DataFrame(prices, index, ["charge_below", "discharge_above"])

    def plot(self, what: str = "profit") -> Figure:
        """Draw the "profit", a typical "week", the last day's "triggers" or the model's "fit"."""
        from rlmc.market.battery import plots

        one_of("what", what, list(plots.PLOTS))
        shown = plots.Shown(
            log=self._log.assign(power=self.dispatch["power"]),
            cash=self._cash,
            model=self._last_day.model,
            triggers=self.triggers,
            hours=self._battery.hours,
            unit=self._unit,
            currency=self._currency,
        )
        return plots.PLOTS[what](shown)

    def _rows(self) -> list[tuple[str, str]]:
        s, log, b = self.summary(), self._log, self._battery

        def earned(name: str, share: float | None) -> str:
            return f"{s[name]:z,.2f} {self._currency}".strip() + (
                f"  ({share:.1%} of perfect foresight)" if share is not None else ""
            )

        worn = self._battery.wear_cost > 0
        missing = s["missing_prices"]
        return [
            *[("prices", "synthetic, of no real market")] * self._synthetic,
            (
                "profit after wear" if worn else "revenue",
                earned("profit", s["share_of_perfect_foresight"]),
            ),
            *[("revenue", earned("revenue", None))] * worn,
            ("perfect foresight", earned("perfect_foresight", None)),
            ("fixed schedule", earned("fixed_schedule", s["fixed_schedule_share"])),
            ("full cycles", f"{s['cycles']:,.1f}"),
            (
                "battery",
                f"{b.power:g} MW out, {b.charge_power:g} MW in, {b.capacity:g} MWh, "
                f"{100 * b.round_trip:g}% round trip" + f", wear {b.wear_cost:g} per MWh" * worn,
            ),
            (
                "period",
                f"{log.index[0]:%Y-%m-%d} to {log.index[-1]:%Y-%m-%d}, {len(log):,} intervals",
            ),
            *[("gaps", f"{missing:,} interval(s) have no price, and nothing is traded in them")]
            * (missing > 0),
            *[("note", note) for note in self._unit_notes()],
            *[("warning", text) for text in self.warnings],
        ]
