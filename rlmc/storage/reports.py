"""Writes the report of a valuation, a calibration or a backtest into a folder."""

from __future__ import annotations

import json
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from rlmc.support.atomic import staging

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 150


class CsvTable(NamedTuple):
    """A table to write as CSV.

    Attributes:
        frame: its data. The index is written only if it has a name.
        digits: how many significant digits to write, or None for all of them.
    """

    frame: pd.DataFrame
    digits: int | None = None


def write_report(
    folder: str | PathLike[str],
    summary: Mapping[str, object],
    tables: Mapping[str, CsvTable],
    figures: Mapping[str, Figure] | None = None,
    page: str | None = None,
) -> None:
    """Write summary.json, NAME.csv for each table, and NAME.png for each figure.

    `page`, if given, is written as report.html. No file in the folder is replaced until all the new
    ones are complete. The figures are closed, so that a notebook does not display them.
    """
    figures = figures or {}
    for figure in figures.values():
        _close(figure)
    with staging(folder) as staged:
        (staged / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        for name, (frame, digits) in tables.items():
            frame.to_csv(
                staged / f"{name}.csv",
                index=frame.index.name is not None,
                float_format=f"%.{digits}g" if digits else None,
                lineterminator="\n",
            )
        for name, figure in figures.items():
            figure.savefig(staged / f"{name}.png", dpi=DOTS_PER_INCH)
        if page is not None:
            (staged / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _close(figure: Figure) -> None:
    """Make pyplot forget the figure, which can still be saved."""
    import matplotlib.pyplot as plt

    plt.close(figure)
