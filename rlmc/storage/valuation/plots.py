"""The figures of a valuation, for one store and for several."""

from collections.abc import Mapping
from math import ceil, sqrt

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rlmc.support.arrays import Array

# Blue, vermilion and green, from Okabe and Ito's colour-blind safe palette.
BUY, SELL, HEDGED = "#0072B2", "#D55E00", "#009E73"
# The most months that are labelled on an axis. More labels would overlap.
MOST_MONTH_LABELS = 12
# The most stores that are drawn side by side.
MOST_PANELS_ACROSS = 4


def date_axis(ax: Axes, most: int = 8) -> None:
    """Label the horizontal axis with at most `most` dates, written concisely."""
    locator = mdates.AutoDateLocator(minticks=min(3, most // 2), maxticks=most)
    ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def overview(
    fan: pd.DataFrame,
    triggers: pd.DataFrame,
    forward: pd.Series,
    profits: Mapping[str, Array],
    value: float,
    intrinsic: float,
) -> Figure:
    """Plot one store's inventory fan chart, its trigger prices and its histograms of profit.

    Args:
        fan: the table of `StoreValue.inventory`.
        triggers: the table of `StoreValue.triggers`. Only its two lowest inventories are drawn.
        forward: the forward price by date.
        profits: the unhedged and the hedged profit on each path, by their labels.
        value, intrinsic: the two values that are marked on the histograms.
    """
    figure, axes = plt.subplot_mosaic("FFP;TTP", figsize=(8.5, 5.4), layout="constrained")
    axes["T"].sharex(axes["F"])
    _draw_fan(axes["F"], fan)
    _draw_triggers(axes["T"], triggers, forward)
    _draw_profits(axes["P"], profits, value, intrinsic)
    return figure


def by_month(monthly: pd.DataFrame) -> Figure:
    """Plot the deltas, and the gains from trading at the spot price, of `StoreValue.monthly`."""
    figure, (above, below) = plt.subplots(2, sharex=True, figsize=(8.5, 4.8), layout="constrained")
    at = np.arange(len(monthly))
    error_bars = 2 * monthly["delta_stderr"]
    above.bar(at, monthly["delta"], yerr=error_bars, color=BUY, label="delta, ± 2 standard errors")
    net = monthly["sold"] - monthly["bought"]
    above.plot(at, net, "o", color="black", ms=3, label="expected net sales")
    above.set_ylabel("volume")
    label = (
        "from trading at the spot and not the forward. Trading other volumes than the plan's "
        f"adds {monthly['from_volumes'].sum():z,.6g} over all months"
    )
    below.bar(at, monthly["from_prices"], color=HEDGED, label=label)
    below.set_ylabel("gain")
    every = ceil(len(at) / MOST_MONTH_LABELS)
    below.set_xticks(at[::every], monthly.index[::every], fontsize=8)
    for ax in (above, below):
        ax.axhline(0, color="black", lw=0.5)
        legend_above(ax, columns=3)
    return figure


def by_store(fans: pd.DataFrame, label: str, forward: pd.Series | None = None) -> Figure:
    """Plot a fan chart for each store, with `label` on the vertical axis.

    Without `forward`, the `fans` are of inventories, and are drawn beside the intrinsic plan. With
    it, they are of water values, and are drawn beside that forward price.
    """
    names = fans["store"].unique()
    across = min(ceil(sqrt(len(names))), MOST_PANELS_ACROSS)
    down = ceil(len(names) / across)
    figure = plt.figure(figsize=(8.5, 0.9 + 1.7 * down), layout="constrained")
    for place, name in enumerate(names, start=1):
        ax, fan = figure.add_subplot(down, across, place), fans[fans["store"] == name]
        most_dates = 6 if across > 2 else 8
        if forward is None:
            _draw_bands(ax, fan, BUY, most_dates)
            ax.plot(fan["intrinsic"], "k--", lw=1, label="intrinsic plan")
        else:
            _draw_bands(ax, fan, HEDGED, most_dates)
            ax.plot(forward, "k--", lw=1, label="forward")
        ax.set_title(name.replace("$", r"\$"))  # matplotlib reads $...$ as mathematics
        ax.tick_params(labelsize=7)
        ax.xaxis.get_offset_text().set_fontsize(7)
    figure.supylabel(label, fontsize=9)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure


def _draw_fan(ax: Axes, fan: pd.DataFrame) -> None:
    _draw_bands(ax, fan)
    ax.plot(fan["intrinsic"], color="black", ls="--", lw=1, label="intrinsic plan")
    ax.set_ylabel("inventory")
    legend_above(ax, columns=4)


def _draw_bands(ax: Axes, fan: pd.DataFrame, colour: str = BUY, most_dates: int = 8) -> None:
    """Draw the median, and shade the central 50% and 90% of the paths."""
    for low, high, alpha in (("5%", "95%", 0.15), ("25%", "75%", 0.3)):
        ax.fill_between(
            fan.index,
            fan[low],
            fan[high],
            color=colour,
            alpha=alpha,
            lw=0,
            label=f"{low} to {high}",
        )
    ax.plot(fan["50%"], color=colour, label="median")
    date_axis(ax, most_dates)


def _draw_triggers(ax: Axes, triggers: pd.DataFrame, forward: pd.Series) -> None:
    by_level = triggers.replace([np.inf, -np.inf], np.nan).groupby("inventory")
    for (level, rows), line in zip(by_level, ("-", ":"), strict=False):
        for column, colour in (("inject_below", BUY), ("withdraw_above", SELL)):
            label = f"{column.replace('_', ' ')}, holding {level:,.6g}"
            ax.plot(rows[column].reindex(forward.index), line, color=colour, lw=1.2, label=label)
    ax.step(forward.index, forward, where="post", color="black", lw=1, label="forward")
    ax.set_ylabel("spot price")
    date_axis(ax)
    legend_above(ax, columns=3)


def _draw_profits(ax: Axes, profits: Mapping[str, Array], value: float, intrinsic: float) -> None:
    low, high = np.quantile(np.concatenate(list(profits.values())), [0.002, 0.998])
    size = max(abs(low), abs(high))
    margin = 1e-3 * size if size > 0 else 1.0  # the bins need a width even if the profit is certain
    bins = np.linspace(low - margin, high + margin, 40).tolist()
    for (name, by_path), colour in zip(profits.items(), (BUY, HEDGED), strict=True):
        ax.hist(by_path, bins, color=colour, alpha=0.45, label=name)
    ax.axvline(value, color="black", lw=1, label="value")
    ax.axvline(intrinsic, color="black", ls="--", lw=1, label="intrinsic")
    ax.set(xlabel="profit", ylabel="paths")
    ax.locator_params(axis="x", nbins=3)
    legend_above(ax, columns=2)


def legend_above(ax: Axes, columns: int) -> None:
    """Put the legend above the axes, where it hides no data."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize=7.5, frameon=False)
