"""What a backtest earned, beside its yardsticks."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rlmc.battery import wording
from rlmc.battery.economics import HOURS_A_YEAR, Investment, yearly
from rlmc.battery.operation import profits, revenues
from rlmc.battery.setup import Setup
from rlmc.battery.trading import Traded, Viewpoint
from rlmc.readers.price_file import PriceFile
from rlmc.storage.reports import CsvTable, write_report
from rlmc.support.checks import one_of, vector
from rlmc.support.printed import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

YARDSTICKS = ["perfect_foresight", "fixed_schedule"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Printed):
    """The result of `backtest`. Revenue is sales less purchases, and profit is that less wear.

    On a site, both are what the battery adds to it.
    """

    _log: pd.DataFrame
    _setup: Setup
    _traded: Traded
    _investment: Investment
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
        at its end (MWh), `revenue`, and the `forecast` from the day before. A site adds its
        `generation`, `demand`, `imported`, `exported`, `curtailed` and `unserved`, in MW."""
        log, setup, hours = self._log, self._setup, self._setup.battery.hours
        bought = log["bought"].to_numpy()
        rows = log.assign(power=0.0 - bought / hours, revenue=revenues(setup, bought))
        rows = rows[["price", "power", "inventory", "revenue", "forecast"]]
        if (site := setup.site) is None:
            return rows
        steps = np.array(setup.test)
        imported, curtailed, unserved = site.flows(steps, log["price"].fillna(0).to_numpy(), bought)
        amounts = {
            "generation": site.generation[steps],
            "demand": site.demand[steps],
            "imported": imported.clip(0),
            "exported": 0.0 - imported.clip(max=0),
            "curtailed": curtailed,
            "unserved": unserved,
        }
        is_open = setup.is_open[steps]
        return rows.assign(**{k: np.where(is_open, v / hours, np.nan) for k, v in amounts.items()})

    @cached_property
    def _cash(self) -> pd.DataFrame:
        log, store = self._log, self._setup.store
        trades = {"profit": "bought"} | {name: name for name in YARDSTICKS}
        cash = {
            name: profits(self._setup, log[column].to_numpy()) for name, column in trades.items()
        }
        cycles = -store.stored(log["bought"].clip(upper=0)) / store.capacity
        return pd.DataFrame({"revenue": self.dispatch["revenue"], **cash, "cycles": cycles})

    def flows(self) -> pd.DataFrame:
        """A site's MWh from each source (rows) to each use (columns), as in the paper's Figure 4.

        Generation serves demand first, and then the battery. The battery serves demand first.
        """
        if self._setup.site is None:
            raise ValueError("Flows are those of a site. Give generation or demand.")
        rows = self.dispatch.fillna(0) * self._setup.battery.hours
        sources = {
            "generation": rows["generation"] - rows["curtailed"],
            "battery": rows["power"].clip(lower=0),
            "grid": rows["imported"],
        }
        uses = {
            "demand": rows["demand"] - rows["unserved"],
            "battery": -rows["power"].clip(upper=0),
            "grid": rows["exported"],
        }
        table = pd.DataFrame(0.0, pd.Index(sources, name="from"), [*uses, "curtailed"])
        for source, left in sources.items():
            for use, wanted in uses.items():
                served = np.minimum(left, wanted)
                table.loc[source, use], left, uses[use] = (
                    served.sum(),
                    left - served,
                    wanted - served,
                )
        table.loc["generation", "curtailed"] = rows["curtailed"].sum()
        return table

    def monthly(self) -> pd.DataFrame:
        """By month: `revenue`, `profit`, the two yardsticks' profits, and full `cycles`."""
        months = pd.DatetimeIndex(self._log.index).tz_localize(None).to_period("M")
        return self._cash.groupby(months).sum().rename(index=str).rename_axis("month")

    def summary(self) -> dict[str, Any]:
        """The totals as JSON values. A share is None if perfect foresight earns nothing."""
        total = {name: float(value) for name, value in self._cash.sum().items()}
        best, log, setup = total["perfect_foresight"], self._log, self._setup
        return total | {
            "share_of_perfect_foresight": total["profit"] / best if best > 0 else None,
            "fixed_schedule_share": total["fixed_schedule"] / best if best > 0 else None,
            **self._owners_figures(total["cycles"]),
            "market": setup.options.market,
            "known": wording.what_was_known(setup),
            "leaning": float(log["leaning"].mean()),
            "cycles_per_day": setup.options.cycles_per_day,
            "site": self._site_figures(),
            "currency": self._currency or None,
            "synthetic": self._synthetic,
            "first": log.index[0].isoformat(),
            "last": log.index[-1].isoformat(),
            "step_minutes": round(60 * setup.battery.hours),
            "intervals": len(log),
            "missing_prices": int(log["price"].isna().sum()),
            "final_inventory": float(log["inventory"].iloc[-1]),
            "battery": setup.battery.ratings(),
            "monthly": self.monthly().reset_index().to_dict("records"),
            "notes": [*(self._file.notes if self._file else ()), *self._own_notes()],
            "warnings": list(self.warnings),
        }

    def _own_notes(self) -> list[str]:
        return self._unit_notes() + self._setup.notes

    def _owners_figures(self, cycles: float) -> dict[str, Any]:
        battery = self._setup.battery
        profit, error = yearly(self._cash["profit"].to_numpy(), battery.hours)
        kilowatts, investment = 1000 * battery.ratings()["power"] or np.inf, self._investment
        cycles_a_year = cycles * HOURS_A_YEAR / (len(self._log) * battery.hours)
        lifetime = (
            investment.figures(profit, error, cycles_a_year) if investment.has_a_life else None
        )
        return {
            "profit_per_kw_year": profit / kilowatts,
            "profit_per_kw_year_stderr": None if error is None else error / kilowatts,
            "lifetime": lifetime and lifetime | {"capital_cost": investment.capital_cost},
        }

    def _site_figures(self) -> dict[str, Any] | None:
        if (site := self._setup.site) is None:
            return None
        steps = np.array(self._setup.test)[self._setup.is_open[self._setup.first :]]
        without = float(site.cash(steps, self._setup.series.prices[steps], 0.0).sum())
        return {
            "cash_without_battery": without,
            "cash_with_battery": without + float(self._cash["profit"].sum()),
            "unserved_mwh": float(self.dispatch["unserved"].sum() * self._setup.battery.hours),
            "flows_mwh": self.flows().to_dict("index"),
        }

    def save(self, folder: str | PathLike[str]) -> None:
        """Write summary.json, dispatch.csv and next.csv."""

        def stamped(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.set_axis(pd.Index([t.isoformat() for t in frame.index], name="time"))

        tables = {
            "dispatch": CsvTable(stamped(self.dispatch).round({"forecast": 4}), digits=12),
            "next": CsvTable(stamped(self.next_triggers()), digits=6),
        }
        write_report(folder, self.summary(), tables)

    def triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """The last day's policy: `charge_below` and `discharge_above`, by `hour` and `inventory`.

        They are as that day began. NaN means at no plausible price, and
        infinity at any. A price is plausible within the model's middle 98%.
        """
        return self._last_days_triggers(inventories).drop(columns="forecast")

    def _last_days_triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        table = self._triggers(self._traded.last_day, inventories)
        slot = [self._setup.series.slot_at(interval) for interval in table.pop("interval")]
        table.insert(0, "hour", np.array(slot) * self._setup.battery.hours)
        table = table.drop_duplicates(["hour", "inventory"]).set_index(["hour", "inventory"])
        return table.sort_index()

    def next_triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """The same for the day after the last price, by `time`, beside the `forecast`."""
        table = self._triggers(self._traded.after_the_end, inventories)
        times = self._setup.times[table.pop("interval")]
        return table.set_axis(times if self._log.index.tz else times.tz_localize(None))

    def _triggers(self, view: Viewpoint, inventories: ArrayLike | None) -> pd.DataFrame:
        terms, rows = self._setup.battery.terms, []
        usual = np.linspace(terms.minimum, terms.capacity, 3)
        levels = usual if inventories is None else vector("inventories", inventories)
        if levels.min() < 0 or levels.max() > terms.capacity:
            raise ValueError(
                f"inventories must lie between 0 and {terms.capacity:g}, got {levels}."
            )
        prospects = islice(view.outlook.prospects(view.interval), self._setup.series.slots)
        for interval, prospect in enumerate(prospects, start=view.interval):
            for held in levels.tolist():
                rows.append(
                    (interval, held, *view.outlook.triggers(prospect, held), prospect.likeliest)
                )
        columns = ["interval", "inventory", "charge_below", "discharge_above", "forecast"]
        return pd.DataFrame(rows, columns=columns)

    def plot(self, what: str = "profit") -> Figure:
        """Draw the "profit", a typical "week", the last day's "triggers" or the model's "fit".

        A site also has its "flows".
        """
        from rlmc.battery import plots

        one_of("what", what, list(plots.PLOTS))
        shown = plots.Shown(
            log=self._log.assign(power=self.dispatch["power"]),
            cash=self._cash,
            slots=self._setup.series.slots,
            flows=self.flows,
            triggers=self._last_days_triggers,
            hours=self._setup.battery.hours,
            unit=self._unit,
            currency=self._currency,
        )
        return plots.PLOTS[what](shown)

    def _rows(self) -> list[tuple[str, str]]:
        return wording.rows(self.summary(), self._own_notes())
