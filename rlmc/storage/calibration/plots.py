"""The diagnostic figure of a calibration."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.special import ndtri

from rlmc.storage.valuation.plots import BUY, SELL, date_axis, legend_above


def diagnostics(history: pd.DataFrame, changes: pd.DataFrame, is_lognormal: bool) -> Figure:
    """Plot the prices, the size of their changes by lag, and a Q-Q plot of the innovations.

    `history` and `changes` are the tables of a `Calibration`.
    """
    figure, axes = plt.subplot_mosaic("HH;CT", figsize=(8.5, 5.6), layout="constrained")
    prices, sizes, tails = axes["H"], axes["C"], axes["T"]
    prices.plot(history["price"], color=BUY, lw=0.7, label="spot")
    prices.plot(history["long_term"], color=SELL, lw=1, label="without the short-term factor")
    prices.set_ylabel("price")
    date_axis(prices)

    sizes.plot(changes["observed"], "o", color=BUY, label="observed")
    sizes.plot(changes["model"], color=SELL, label="model")
    changed = "log price" if is_lognormal else "price"
    sizes.set(
        xscale="log", xlabel="days apart", ylabel=f"standard deviation of\nthe change in {changed}"
    )
    sizes.set_ylim(bottom=0)
    sizes.xaxis.set_major_formatter("{x:g}")

    ordered = np.sort(history["surprise"].dropna())
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    tails.plot(normal, ordered, ".", color=BUY, label="observed")
    tails.plot(normal, normal, color=SELL, label="model")
    tails.set(xlabel="normal quantile", ylabel="standardised innovation")
    if is_lognormal:
        prices.set_yscale("log")
        prices.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        prices.yaxis.set_major_formatter("{x:g}")
    for ax in axes.values():
        legend_above(ax, columns=2)
    return figure
