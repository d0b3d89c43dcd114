"""The figures of a backtest, which `Backtest.plot` draws."""

from collections.abc import Callable
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from rlmc.storage.valuation.plots import BUY, SELL, date_axis
from rlmc.support.arrays import Array

# A line with more points than this looks no different, and is slower to draw.
MOST_POINTS = 3_000


class BacktestPlotData(NamedTuple):
    """The parts of a backtest that the figures show."""

    log: pd.DataFrame  # by interval: price, forecast, innovation, power and inventory
    cash: pd.DataFrame  # by interval: the policy's profit and each benchmark's
    slots: int  # the number of intervals in a period
    flows: Callable[[], pd.DataFrame]
    triggers: Callable[[], pd.DataFrame]
    hours: float  # the length of an interval
    unit: str
    currency: str


def _label(name: str, unit: str) -> str:
    """Return an axis label. The unit comes from a file, so it is shortened and its $ escaped."""
    return f"{name} ({unit[:30]})".replace("$", r"\$") if unit else name


def _on_wall_clock(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.DatetimeIndex(frame.index).tz_localize(None))


def profit(data: BacktestPlotData) -> Figure:
    """Draw the cumulative profit of the policy and of the two benchmarks."""
    cash = _on_wall_clock(data.cash).cumsum()
    cash = cash.iloc[np.unique(np.linspace(0, len(cash) - 1, MOST_POINTS).astype(int))]
    figure, ax = plt.subplots(figsize=(7.5, 3.2), layout="constrained")
    ax.plot(cash["perfect_foresight"], color="black", ls="--", lw=1, label="perfect foresight")
    ax.plot(cash["profit"], color="#CC79A7", label="this policy")
    ax.plot(cash["fixed_schedule"], color="#8C8C8C", lw=1, label="fixed schedule")
    ax.set_ylabel(_label("profit so far", data.currency))
    ax.yaxis.set_major_formatter("{x:,.6g}")
    ax.legend()
    date_axis(ax)
    return figure


def week(data: BacktestPlotData) -> Figure:
    """Draw the prices and trades in a typical week: the seven periods with the median profit."""
    size = 7 * data.slots
    count = max(len(data.cash) // size, 1)
    totals = data.cash["profit"].to_numpy()[: count * size].reshape(count, -1).sum(axis=1)
    first = size * totals.argsort()[count // 2]
    shown = _on_wall_clock(data.log.iloc[first : first + size])
    figure, axes = plt.subplots(
        3, figsize=(7.5, 5), sharex=True, height_ratios=[2, 1, 1], layout="constrained"
    )
    axes[0].step(shown.index, shown["price"], where="post", color="black", lw=1, label="price")
    axes[0].step(
        shown.index,
        shown["forecast"],
        where="post",
        color="#8C8C8C",
        lw=1,
        label="forecast from the day before",
    )
    axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    for part, colour in ((shown["power"].clip(lower=0), SELL), (shown["power"].clip(upper=0), BUY)):
        axes[1].fill_between(shown.index, part, step="post", color=colour, lw=0)
    axes[2].plot(shown.index + pd.Timedelta(hours=data.hours), shown["inventory"], color=BUY)
    for ax, label in zip(
        axes, (_label("price", data.unit), "sold (MW)", "held (MWh)"), strict=True
    ):
        ax.set_ylabel(label)
    date_axis(axes[2])
    return figure


def _hour_axis(ax: Axes, hours: Array) -> None:
    """Label the x axis with the hours of a day, or of a week if the period is a week."""
    daily = hours[-1] < 24
    ax.set(
        xlabel="hour of the day" if daily else "hours from Monday",
        xticks=np.arange(5) * 6 if daily else np.arange(0, 169, 48),
    )


def triggers(data: BacktestPlotData) -> Figure:
    """Draw the last day's trigger prices, with a panel for each of three inventories."""
    table = data.triggers().replace([np.inf, -np.inf], np.nan)
    figure, axes = plt.subplots(1, 3, figsize=(7.5, 3), sharey=True, layout="constrained")
    for ax, (level, rows) in zip(axes, table.groupby("inventory"), strict=True):
        hours = rows.index.get_level_values("hour")
        ax.plot(hours, rows["forecast"], color="#8C8C8C", lw=1, label="forecast")
        for column, colour in (("charge_below", BUY), ("discharge_above", SELL)):
            ax.plot(
                hours, rows[column], ".-", color=colour, lw=1, ms=4, label=column.replace("_", " ")
            )
        ax.set_title(f"holding {level:g} MWh")
        _hour_axis(ax, hours)
    axes[0].set_ylabel(_label("price", data.unit))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def fit(data: BacktestPlotData) -> Figure:
    """Draw out-of-sample diagnostics of the price model: its profile and its innovations."""
    log = _on_wall_clock(data.log)
    figure, ((profile, variability), (tails, correlation)) = plt.subplots(
        2, 2, figsize=(7.5, 5.2), layout="constrained"
    )
    times = pd.DatetimeIndex(log.index)
    hour = times.hour + times.minute / 60
    if data.slots * data.hours > 24:  # the period is a week
        hour += 24 * times.day_of_week
    by_hour = log.groupby(hour)
    profile.plot(by_hour["price"].median(), color="black", label="price")
    profile.plot(by_hour["forecast"].median(), color=BUY, ls="--", label="forecast")
    profile.set(title="Median price profile", ylabel=_label("price", data.unit))
    profile.legend()
    variability.plot(by_hour["innovation"].std(), color=BUY)
    variability.axhline(1, color="black", lw=1, ls="--")
    variability.set(
        title="Standard deviation of innovations", ylabel="observed / model", ylim=(0, None)
    )
    for ax in (profile, variability):
        _hour_axis(ax, np.arange(data.slots) * data.hours)
    _draw_normal_quantiles(tails, log["innovation"])
    _draw_autocorrelation(correlation, log["innovation"], data.slots, data.hours)
    return figure


def _draw_normal_quantiles(ax: Axes, innovations: pd.Series) -> None:
    """Draw a Q-Q plot against the standard normal, as far into the tails as the sample reaches."""
    normal = np.linspace(-1, 1, 61) * -ndtri(1 / (len(innovations) + 2))
    ax.plot(normal, np.quantile(innovations.dropna(), ndtr(normal)), ".", color=BUY)
    ax.axline((0, 0), slope=1, color="black", lw=1, ls="--")
    ax.set(title="Tails of innovations", xlabel="normal quantile", ylabel="observed quantile")


def _draw_autocorrelation(ax: Axes, innovations: pd.Series, slots: int, hours: float) -> None:
    """Draw the autocorrelation for lags of up to two periods. Ranks keep spikes from dominating."""
    ranks = (innovations.rank(pct=True) - 0.5).fillna(0).to_numpy()
    lags = np.arange(1, min(2 * slots, len(ranks) // 2) + 1)
    correlations = [ranks[lag:] @ ranks[:-lag] / (ranks @ ranks or 1) for lag in lags]
    ax.vlines(lags * hours, 0, correlations, color=BUY)
    ax.set(title="Autocorrelation of innovations", xlabel="lag (hours)", ylabel="rank correlation")


def flows(data: BacktestPlotData) -> Figure:
    """Draw a site's energy from each source, divided among its uses."""
    table, left = data.flows(), 0.0
    figure, ax = plt.subplots(figsize=(7.5, 2.4), layout="constrained")
    labels = "to demand", "to the battery", "to the grid", "curtailed"
    for use, label, colour in zip(table, labels, (BUY, "#CC79A7", SELL, "#8C8C8C"), strict=True):
        ax.barh("from " + table.index, table[use], left=left, color=colour, label=label)
        left = left + table[use]
    ax.set(xlabel="energy (MWh)", ylim=(2.6, -0.6))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return figure


PLOTS = {"flows": flows, "profit": profit, "week": week, "triggers": triggers, "fit": fit}
