"""Writes the results of any store into a folder."""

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


class Table(NamedTuple):
    """Its index is written if it has a name."""

    frame: pd.DataFrame
    digits: int | None = None  # significant ones; by default all


def write_report(
    folder: str | PathLike[str],
    summary: Mapping[str, object],
    tables: Mapping[str, Table],
    figures: Mapping[str, Figure] | None = None,
    page: str | None = None,
) -> None:
    """Write summary.json, NAME.csv, NAME.png and report.html, replacing none until all are made."""
    with staging(folder) as staged:
        (staged / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        for name, (frame, digits) in tables.items():
            frame.to_csv(
                staged / f"{name}.csv",
                index=frame.index.name is not None,
                float_format=f"%.{digits}g" if digits else None,
                lineterminator="\n",
            )
        for name, figure in (figures or {}).items():
            figure.savefig(staged / f"{name}.png", dpi=DOTS_PER_INCH)
        if page is not None:
            (staged / "report.html").write_text(page, encoding="utf-8", errors="replace")
