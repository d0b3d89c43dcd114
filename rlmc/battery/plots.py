"""The pictures of a backtest."""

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


class Shown(NamedTuple):
    """What the pictures need of a backtest."""

    log: pd.DataFrame  # by interval: price, forecast, shock, power and inventory
    cash: pd.DataFrame  # by interval: the policy's profit and the yardsticks'
    slots: int  # in a cycle
    flows: Callable[[], pd.DataFrame]
    triggers: Callable[[], pd.DataFrame]
    hours: float  # of an interval
    unit: str
    currency: str


def _label(name: str, unit: str) -> str:
    """A unit comes from a file, so it must not be read as mathematics."""
    return f"{name} ({unit[:30]})".replace("$", r"\$") if unit else name


def _on_wall_clock(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.DatetimeIndex(frame.index).tz_localize(None))


def profit(result: Shown) -> Figure:
    cash = _on_wall_clock(result.cash).cumsum()
    cash = cash.iloc[np.unique(np.linspace(0, len(cash) - 1, 3_000).astype(int))]
    figure, ax = plt.subplots(figsize=(7.5, 3.2), layout="constrained")
    ax.plot(cash["perfect_foresight"], color="black", ls="--", lw=1, label="perfect foresight")
    ax.plot(cash["profit"], color="#CC79A7", label="this policy")
    ax.plot(cash["fixed_schedule"], color="#8C8C8C", lw=1, label="fixed schedule")
    ax.set_ylabel(_label("profit so far", result.currency))
    ax.yaxis.set_major_formatter("{x:,.6g}")
    ax.legend()
    date_axis(ax)
    return figure


def week(result: Shown) -> Figure:
    """Seven cycles of the test, whose profit is the median of all such stretches."""
    size = 7 * result.slots
    count = max(len(result.cash) // size, 1)
    totals = result.cash["profit"].to_numpy()[: count * size].reshape(count, -1).sum(axis=1)
    first = size * totals.argsort()[count // 2]
    shown = _on_wall_clock(result.log.iloc[first : first + size])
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
    axes[2].plot(shown.index + pd.Timedelta(hours=result.hours), shown["inventory"], color=BUY)
    for ax, label in zip(
        axes, (_label("price", result.unit), "sold (MW)", "held (MWh)"), strict=True
    ):
        ax.set_ylabel(label)
    date_axis(axes[2])
    return figure


def _hour_axis(ax: Axes, hours: Array) -> None:
    daily = hours[-1] < 24
    ax.set(
        xlabel="hour of the day" if daily else "hours from Monday",
        xticks=np.arange(5) * 6 if daily else np.arange(0, 169, 48),
    )


def triggers(result: Shown) -> Figure:
    table = result.triggers().replace([np.inf, -np.inf], np.nan)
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
    axes[0].set_ylabel(_label("price", result.unit))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def fit(result: Shown) -> Figure:
    log, slots, step = _on_wall_clock(result.log), result.slots, result.hours
    figure, ((shape, spread), (tails, memory)) = plt.subplots(
        2, 2, figsize=(7.5, 5.2), layout="constrained"
    )
    times = pd.DatetimeIndex(log.index)
    by_hour = log.groupby(
        times.hour + times.minute / 60 + 24 * times.day_of_week * (slots * step > 24)
    )
    shape.plot(by_hour["price"].median(), color="black", label="price")
    shape.plot(by_hour["forecast"].median(), color=BUY, ls="--", label="forecast")
    shape.set(title="The shape, in medians", ylabel=_label("price", result.unit))
    shape.legend()
    spread.plot(by_hour["shock"].std(), color=BUY)
    spread.axhline(1, color="black", lw=1, ls="--")
    spread.set(
        title="Shocks' size against the model's", ylabel="ratio of deviations", ylim=(0, None)
    )
    for ax in (shape, spread):
        _hour_axis(ax, np.arange(slots) * step)

    normal, shocks = np.linspace(-1, 1, 61) * -ndtri(1 / (len(log) + 2)), log["shock"].dropna()
    tails.plot(normal, np.quantile(shocks, ndtr(normal)), ".", color=BUY)
    tails.axline((0, 0), slope=1, color="black", lw=1, ls="--")
    tails.set(title="Their tails", xlabel="normal quantile", ylabel="shocks' quantile")
    ranks = (log["shock"].rank(pct=True) - 0.5).fillna(0).to_numpy()
    lags = np.arange(1, min(2 * slots, len(ranks) // 2) + 1)
    memory.vlines(
        lags * step, 0, [ranks[k:] @ ranks[:-k] / (ranks @ ranks or 1) for k in lags], color=BUY
    )
    memory.set(title="Their memory", xlabel="lag (hours)", ylabel="rank correlation")
    return figure


def flows(result: Shown) -> Figure:
    table, left = result.flows(), 0.0
    figure, ax = plt.subplots(figsize=(7.5, 2.4), layout="constrained")
    for use, colour in zip(table, (BUY, "#CC79A7", SELL, "#8C8C8C"), strict=True):
        label = use if use == "curtailed" else f"to the {use}".replace("the demand", "demand")
        ax.barh("from " + table.index, table[use], left=left, color=colour, label=label)
        left = left + table[use]
    ax.set(xlabel="energy (MWh)", ylim=(2.6, -0.6))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return figure


PLOTS = {"flows": flows, "profit": profit, "week": week, "triggers": triggers, "fit": fit}
