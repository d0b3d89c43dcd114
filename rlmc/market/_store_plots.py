"""The picture of a valued store."""

from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

BUY, SELL = "#0072B2", "#D55E00"


def date_axis(ax: Any) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def overview(result: Any, forward: pd.Series) -> Figure:
    layout: Any = [["fan", "fan", "profit"], ["triggers", "triggers", "profit"]]
    figure, axes = plt.subplot_mosaic(layout, figsize=(8.5, 5.4), layout="constrained")
    fan, ax = result.inventory(), axes["fan"]
    for low, high, alpha in (("5%", "95%", 0.15), ("25%", "75%", 0.3)):
        ax.fill_between(
            fan.index, fan[low], fan[high], color=BUY, alpha=alpha, lw=0, label=f"{low} to {high}"
        )
    ax.plot(fan["50%"], color=BUY, label="median")
    ax.plot(fan["intrinsic"], color="black", ls="--", lw=1, label="intrinsic plan")
    ax.set_ylabel("inventory")

    levels, ax = result.policy.problem.capacity[0] * np.array([0.25, 0.75]), axes["triggers"]
    triggers = result.triggers(levels).replace([np.inf, -np.inf], np.nan)
    for level, line in zip(levels, ("-", ":"), strict=True):
        rows = triggers[triggers["inventory"] == level].reindex(forward.index)
        for column, colour in (("inject_below", BUY), ("withdraw_above", SELL)):
            label = f"{column.replace('_', ' ')}, holding {level:,.6g}"
            ax.plot(rows[column], line, color=colour, lw=1.2, label=label)
    ax.step(forward.index, forward, where="post", color="black", lw=1, label="forward")
    ax.set_ylabel("spot price")
    ax.sharex(axes["fan"])
    for ax, columns in ((axes["fan"], 4), (axes["triggers"], 3)):
        date_axis(ax)
        ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize=7.5, frameon=False
        )

    ax, (low, high) = axes["profit"], np.quantile(result.profits, [0.002, 0.998])
    margin = 1e-3 * max(abs(low), abs(high)) or 1.0
    ax.hist(
        result.profits, np.linspace(low - margin, high + margin, 40).tolist(), color=BUY, alpha=0.5
    )
    ax.axvline(result.value, color=BUY, label="value")
    ax.axvline(result.intrinsic, color="black", ls="--", lw=1, label="intrinsic")
    ax.set(xlabel="profit", ylabel="paths")
    ax.locator_params(axis="x", nbins=3)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=7.5, frameon=False)
    return figure
