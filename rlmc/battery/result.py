"""The result of a backtest: what the battery earned, beside its benchmarks."""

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
from rlmc.battery.economics import HOURS_A_YEAR, Investment, annual_profit
from rlmc.battery.operation import profits, revenues
from rlmc.battery.setup import Setup
from rlmc.battery.trading import PolicySnapshot, TradingRun
from rlmc.readers.price_file import PriceFile
from rlmc.storage.reports import CsvTable, write_report
from rlmc.support.checks import one_of, vector
from rlmc.support.printed import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BENCHMARKS = ["perfect_foresight", "fixed_schedule"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Printed):
    """The result of `backtest`.

    Revenue is sales less purchases, and profit is revenue less wear and other costs. On a site,
    both are the amounts that the battery adds to the site's cash.

    Attributes:
        warnings: the text of each warning that was issued during the backtest.
    """

    _log: pd.DataFrame
    _setup: Setup
    _run: TradingRun
    _investment: Investment
    _file: PriceFile | None
    _synthetic: bool
    warnings: tuple[str, ...]

    @property
    def _unit(self) -> str:
        """The unit of the prices, such as "EUR/MWh", or "" if it is unknown."""
        return self._file.unit if self._file and self._file.unit else ""

    @property
    def _currency(self) -> str:
        return self._unit.partition("/")[0].strip()

    def _unit_notes(self) -> list[str]:
        """Return a note on how to read the amounts, if the prices are not per MWh."""
        per = self._unit.partition("/")[2].strip()
        if not per or re.fullmatch("mwh", per, re.I):
            return []
        return [
            f"The prices are per {per}, so read every MWh as a {per}, and every MW as a {per} "
            "an hour."
        ]

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """The battery's trades, with a row for each interval of the backtest.

        The columns are `price`, `power` (MW at the grid, positive when selling), `inventory` (MWh
        at the interval's end), `revenue`, and `forecast` (the price forecast on the day before). A
        site adds `generation`, `demand`, `imported`, `exported`, `curtailed` and `unserved`, in MW.
        """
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
        powers = {name: np.where(is_open, mwh / hours, np.nan) for name, mwh in amounts.items()}
        return rows.assign(**powers)

    @cached_property
    def _cash(self) -> pd.DataFrame:
        """By interval: the revenue, the profit, each benchmark's profit, and the full cycles."""
        log, store = self._log, self._setup.store
        trades = {"profit": "bought"} | {name: name for name in BENCHMARKS}
        cash = {
            name: profits(self._setup, log[column].to_numpy()) for name, column in trades.items()
        }
        cycles = -store.stored(log["bought"].clip(upper=0)) / store.capacity
        return pd.DataFrame({"revenue": self.dispatch["revenue"], **cash, "cycles": cycles})

    def flows(self) -> pd.DataFrame:
        """Return a site's MWh from each source (rows) to each use (columns).

        This is the paper's Figure 4. Generation is allocated to demand first, then to the battery,
        and then to the grid. The battery's output is allocated to demand first.
        """
        if self._setup.site is None:
            raise ValueError(
                "Only a site has flows, and this backtest has no site. Give it generation or "
                "demand."
            )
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
        for source in sources:
            for use in uses:
                served = np.minimum(sources[source], uses[use])
                table.loc[source, use] = served.sum()
                sources[source] = sources[source] - served
                uses[use] = uses[use] - served
        table.loc["generation", "curtailed"] = rows["curtailed"].sum()
        return table

    def monthly(self) -> pd.DataFrame:
        """Return each month's `revenue`, `profit`, benchmark profits and `cycles`.

        The cycles are the energy that left the cells, as a multiple of the capacity.
        """
        months = pd.DatetimeIndex(self._log.index).tz_localize(None).to_period("M")
        return self._cash.groupby(months).sum().rename(index=str).rename_axis("month")

    def summary(self) -> dict[str, Any]:
        """Return the totals, as values that can be written to JSON.

        A share of perfect foresight is None if perfect foresight earns nothing. The battery aims at
        a weighted mean of the model's inventory and the fixed schedule's. `leaning` is the
        schedule's weight, averaged over the intervals.
        """
        total = {name: float(value) for name, value in self._cash.sum().items()}
        best, log, setup = total["perfect_foresight"], self._log, self._setup
        return total | {
            "share_of_perfect_foresight": total["profit"] / best if best > 0 else None,
            "fixed_schedule_share": total["fixed_schedule"] / best if best > 0 else None,
            **self._investment_figures(total["cycles"]),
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

    def _investment_figures(self, cycles: float) -> dict[str, Any]:
        """Return the summary's annual and lifetime figures.

        `cycles` is the energy that left the cells during the backtest, as a multiple of the
        capacity.
        """
        battery, investment = self._setup.battery, self._investment
        profit, stderr = annual_profit(self._cash["profit"].to_numpy(), battery.hours)
        power = battery.ratings()["power"]
        kilowatts = 1000 * power if power > 0 else np.inf  # with no power, report 0 per kW
        lifetime = None
        if investment.has_a_life:
            cycles_a_year = cycles * HOURS_A_YEAR / (len(self._log) * battery.hours)
            lifetime = investment.figures(profit, stderr, cycles_a_year)
            lifetime["capital_cost"] = investment.capital_cost
        return {
            "profit_per_kw_year": profit / kilowatts,
            "profit_per_kw_year_stderr": None if stderr is None else stderr / kilowatts,
            "lifetime": lifetime,
        }

    def _site_figures(self) -> dict[str, Any] | None:
        """Return the summary's figures for the site, or None if there is no site."""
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
        """Write summary.json, dispatch.csv and next.csv, which holds `next_triggers`."""

        def with_iso_times(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.set_axis(pd.Index([t.isoformat() for t in frame.index], name="time"))

        tables = {
            "dispatch": CsvTable(with_iso_times(self.dispatch).round({"forecast": 4}), digits=12),
            "next": CsvTable(with_iso_times(self.next_triggers()), digits=6),
        }
        write_report(folder, self.summary(), tables)

    def triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """Return the last day's trigger prices, by `hour` and `inventory`.

        The policy charges at prices under `charge_below`, and discharges at prices over
        `discharge_above`. The triggers are the model's own as the day began, without any leaning on
        the fixed schedule. Only plausible prices count, which are the middle 98% of the model's
        forecast. A trigger is NaN if the trade is made at no plausible price, and infinite if it is
        made at every one.

        Args:
            inventories: in MWh. The default is the minimum, the capacity and halfway between.
        """
        return self._last_days_triggers(inventories).drop(columns="forecast")

    def _last_days_triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        table = self._triggers(self._run.last_day, inventories)
        slot = [self._setup.series.slot_at(interval) for interval in table.pop("interval")]
        table.insert(0, "hour", np.array(slot) * self._setup.battery.hours)
        table = table.drop_duplicates(["hour", "inventory"]).set_index(["hour", "inventory"])
        return table.sort_index()

    def next_triggers(self, inventories: ArrayLike | None = None) -> pd.DataFrame:
        """Return the trigger prices for the day after the last price, by `time`.

        They are defined as in `triggers`. The column `forecast` is the model's median price.
        """
        table = self._triggers(self._run.after_the_end, inventories)
        times = self._setup.times[table.pop("interval")]
        return table.set_axis(times if self._log.index.tz else times.tz_localize(None))

    def _triggers(self, snapshot: PolicySnapshot, inventories: ArrayLike | None) -> pd.DataFrame:
        """Return a row for each inventory in each interval, for one period from the snapshot."""
        terms, rows = self._setup.battery.terms, []
        usual = np.linspace(terms.minimum, terms.capacity, 3)
        levels = usual if inventories is None else vector("inventories", inventories)
        if levels.min() < 0 or levels.max() > terms.capacity:
            raise ValueError(
                f"inventories must lie between 0 and {terms.capacity:g}, got {levels}."
            )
        policy, first = snapshot
        forecasts = islice(policy.forecasts(first), self._setup.series.slots)
        for interval, forecast in enumerate(forecasts, start=first):
            for held, (below, above) in zip(levels, policy.triggers(forecast, levels), strict=True):
                rows.append((interval, held, below, above, forecast.likeliest))
        columns = ["interval", "inventory", "charge_below", "discharge_above", "forecast"]
        return pd.DataFrame(rows, columns=columns)

    def plot(self, what: str = "profit") -> Figure:
        """Draw one figure.

        Args:
            what: "profit" over time, the trades in a typical "week", the last day's "triggers",
                the price model's "fit", or a site's "flows".
        """
        from rlmc.battery import plots

        one_of("what", what, list(plots.PLOTS))
        data = plots.BacktestPlotData(
            log=self._log.assign(power=self.dispatch["power"]),
            cash=self._cash,
            slots=self._setup.series.slots,
            flows=self.flows,
            triggers=self._last_days_triggers,
            hours=self._setup.battery.hours,
            unit=self._unit,
            currency=self._currency,
        )
        return plots.PLOTS[what](data)

    def _rows(self) -> list[tuple[str, str]]:
        return wording.rows(self.summary(), self._own_notes())
