"""A store's report.html."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from rlmc.storage.reports import DOTS_PER_INCH
from rlmc.support.pages import image, page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALUES = """The <b>value</b> is what the policy earns on fresh paths, with its standard error. No
policy can beat the <b>upper bound</b>. The <b>intrinsic</b> value is that of the best fixed plan at
today's forwards, and the <b>rolling</b> intrinsic value that of planning anew as they move."""
OPERATION = """The store injects at spot prices below one trigger and withdraws above the other. The
hedged profit has each month's delta sold forward today."""
MONTHS = """A <b>delta</b> is how much the value rises if that month's forward rises by 1: the
volume to sell forward as a hedge. The <b>cash</b> is discounted, and adds up to the value. It is
the intrinsic plan's, plus what comes <b>from prices</b> (trading at the spot and not the forward),
plus what comes <b>from volumes</b> (other amounts than the plan's, at the forward)."""
OF_SEVERAL = """The <b>value</b> is what the policy earns on fresh paths, with its standard error.
No policy can beat the <b>upper bound</b>. The <b>intrinsic</b> value is that of the best plan at
the forwards and the mean inflows. The table has each store's mean volumes over all steps."""
WATER_VALUES = """A <b>water value</b> is what one more unit in a store would add to the value of
them all, in that day's money. It counts every turbine on the way down."""


def report(title: str, headline: str, monthly: pd.DataFrame, figures: Mapping[str, Figure]) -> str:
    """`headline` is the result's own table, as HTML."""
    totals = monthly.drop(columns=["forward", "delta_stderr", "cash_stderr"]).sum()
    table = pd.concat([monthly, totals.to_frame("total").T]).rename(
        columns=lambda c: c.replace("_", " ")
    )
    blocks = [
        headline,
        f"<p>{VALUES}</p>",
        f"<h2>How it is run</h2><p>{OPERATION}</p>",
        _picture(figures["overview"], "The inventory, the trigger prices and the profit"),
        f"<h2>By month</h2><p>{MONTHS}</p>",
        _picture(figures["monthly"], "Deltas, and the extrinsic value by month"),
        "<div style='overflow-x:auto;font-size:85%'>",
        table.to_html(border=0, na_rep="", float_format="{:z,.2f}".format),
        "</div>",
    ]
    return page(title, blocks)


def portfolio_report(
    title: str, headline: str, by_store: pd.DataFrame, figures: Mapping[str, Figure]
) -> str:
    table = by_store.rename(columns=lambda c: c.replace("_", " ")).rename_axis(None)
    blocks = [
        headline,
        f"<p>{OF_SEVERAL}</p>",
        table.to_html(border=0, float_format="{:z,.2f}".format),
        "<h2>Inventories</h2>",
        _picture(figures["inventory"], "Each store's inventory"),
        f"<h2>Water values</h2><p>{WATER_VALUES}</p>",
        _picture(figures["water_values"], "Each store's water value"),
    ]
    return page(title, blocks)


def _picture(figure: Figure, description: str) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=DOTS_PER_INCH)
    return image(base64.b64encode(buffer.getvalue()).decode(), description)
