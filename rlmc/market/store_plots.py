"""The picture of a valued store."""

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rlmc.support.arrays import Array

BUY, SELL = "#0072B2", "#D55E00"


def date_axis(ax: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def overview(
    fan: pd.DataFrame,
    triggers: pd.DataFrame,
    forward: pd.Series,
    profits: Array,
    value: float,
    intrinsic: float,
) -> Figure:
    figure, axes = plt.subplot_mosaic("FFP;TTP", figsize=(8.5, 5.4), layout="constrained")
    axes["T"].sharex(axes["F"])
    _draw_fan(axes["F"], fan)
    _draw_triggers(axes["T"], triggers, forward)
    _draw_profits(axes["P"], profits, value, intrinsic)
    return figure


def _draw_fan(ax: Axes, fan: pd.DataFrame) -> None:
    for low, high, alpha in (("5%", "95%", 0.15), ("25%", "75%", 0.3)):
        ax.fill_between(
            fan.index, fan[low], fan[high], color=BUY, alpha=alpha, lw=0, label=f"{low} to {high}"
        )
    ax.plot(fan["50%"], color=BUY, label="median")
    ax.plot(fan["intrinsic"], color="black", ls="--", lw=1, label="intrinsic plan")
    ax.set_ylabel("inventory")
    date_axis(ax)
    _legend_above(ax, columns=4)


def _draw_triggers(ax: Axes, triggers: pd.DataFrame, forward: pd.Series) -> None:
    by_level = triggers.replace([np.inf, -np.inf], np.nan).groupby("inventory")
    for (level, rows), line in zip(by_level, ("-", ":"), strict=False):
        for column, colour in (("inject_below", BUY), ("withdraw_above", SELL)):
            label = f"{column.replace('_', ' ')}, holding {level:,.6g}"
            ax.plot(rows[column].reindex(forward.index), line, color=colour, lw=1.2, label=label)
    ax.step(forward.index, forward, where="post", color="black", lw=1, label="forward")
    ax.set_ylabel("spot price")
    date_axis(ax)
    _legend_above(ax, columns=3)


def _draw_profits(ax: Axes, profits: Array, value: float, intrinsic: float) -> None:
    low, high = np.quantile(profits, [0.002, 0.998])
    margin = 1e-3 * max(abs(low), abs(high)) or 1.0  # a certain profit still needs a width
    ax.hist(profits, np.linspace(low - margin, high + margin, 40).tolist(), color=BUY, alpha=0.5)
    ax.axvline(value, color=BUY, label="value")
    ax.axvline(intrinsic, color="black", ls="--", lw=1, label="intrinsic")
    ax.set(xlabel="profit", ylabel="paths")
    ax.locator_params(axis="x", nbins=3)
    _legend_above(ax, columns=2)


def _legend_above(ax: Axes, columns: int) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize=7.5, frameon=False)
