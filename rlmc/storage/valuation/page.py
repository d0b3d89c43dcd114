"""The sections of report.html that follow the headline figures, for one store and for several."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from rlmc.storage.reports import DOTS_PER_INCH
from rlmc.support.pages import image

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALUE = """The <b>value</b> is what the policy earns on fresh paths, with its standard error. No
policy can beat the <b>upper bound</b>."""
STORE_INTRINSIC = """The <b>intrinsic</b> value is what the best fixed plan earns at today's forward
prices. The <b>rolling</b> intrinsic value is what is earned by planning again as they move."""
OPERATION = """The store injects when the spot price is below one trigger price, and withdraws when
it is above the other. The hedged profit is the profit if each month's delta is sold forward
today."""
MONTHS = """A <b>delta</b> is how much the value rises if that month's forward price rises by 1, so
it is the volume to sell forward as a hedge. The <b>cash</b> is discounted, and adds up to the
value. It is the sum of the <b>intrinsic</b> plan's cash, the gain <b>from prices</b> (trading at
the spot price instead of the forward), and the gain <b>from volumes</b> (trading other volumes than
the plan's, at the forward price)."""
PORTFOLIO_INTRINSIC = """The <b>intrinsic</b> value is what the best fixed plan earns at the forward
prices and the mean inflows. The table gives each store's mean volumes, summed over all steps."""
WATER_VALUES = """A <b>water value</b> is what one more unit in a store would add to the value of
all the stores, in the money of that date. It includes what the unit earns at every turbine
downstream."""


def store_sections(monthly: pd.DataFrame, figures: Mapping[str, Figure]) -> list[str]:
    """Return blocks of HTML for one store, from its monthly table and its figures."""
    totals = monthly.drop(columns=["forward", "delta_stderr", "cash_stderr"]).sum()
    return [
        f"<p>{VALUE} {STORE_INTRINSIC}</p>",
        f"<h2>How it is run</h2><p>{OPERATION}</p>",
        _picture(figures["overview"], "The inventory, the trigger prices and the profit"),
        f"<h2>By month</h2><p>{MONTHS}</p>",
        _picture(figures["monthly"], "Deltas, and the extrinsic value by month"),
        "<div style='overflow-x:auto;font-size:85%'>",
        _table(pd.concat([monthly, totals.to_frame("total").T])),
        "</div>",
    ]


def portfolio_sections(by_store: pd.DataFrame, figures: Mapping[str, Figure]) -> list[str]:
    """Return blocks of HTML for several stores, from their overview table and their figures."""
    return [
        f"<p>{VALUE} {PORTFOLIO_INTRINSIC}</p>",
        _table(by_store),
        "<h2>Inventories</h2>",
        _picture(figures["inventory"], "Each store's inventory"),
        f"<h2>Water values</h2><p>{WATER_VALUES}</p>",
        _picture(figures["water_values"], "Each store's water value"),
    ]


def _table(frame: pd.DataFrame) -> str:
    readable = frame.rename(columns=lambda name: name.replace("_", " ")).rename_axis(None)
    return readable.to_html(border=0, na_rep="", float_format="{:z,.2f}".format)


def _picture(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH)
    return image(base64.b64encode(buffer.getvalue()).decode(), description)
