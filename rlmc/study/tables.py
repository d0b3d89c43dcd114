"""Format tables for reading: few digits, each standard error beside its number, and no NaN."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Real
from typing import TYPE_CHECKING

from rlmc.study import claims
from rlmc.study.errors import suggestion

if TYPE_CHECKING:
    from pandas import DataFrame, Series

MISSING = "–"
DIGITS = 3  # The significant digits of a number that has no standard error.


@dataclass(frozen=True, repr=False)
class ReadableTable:
    """A table of text that displays in a notebook, with its columns of numbers aligned right."""

    frame: DataFrame

    def __repr__(self) -> str:
        return str(self.frame.to_string(index=False))

    def _repr_html_(self) -> str:
        aligned = [_alignment(self.frame.iloc[:, k]) for k in range(self.frame.shape[1])]

        def row(tag: str, texts: Sequence[str]) -> str:
            # JupyterLab takes the text between two dollar signs for mathematics, unless
            # they are in separate tags.
            safe = (escape(text).replace("$", "<span>$</span>") for text in texts)
            cells = zip(aligned, safe, strict=True)
            return f"<tr>{''.join(f'<{tag} {style}>{text}</{tag}>' for style, text in cells)}</tr>"

        head = row("th", list(self.frame))
        body = [row("td", texts) for texts in self.frame.to_numpy()]
        return (
            f'<table class="rlmc-table"><thead>{head}</thead><tbody>{"".join(body)}</tbody></table>'
        )


def _alignment(column: Series) -> str:
    """Return the HTML attribute that aligns a column of text: right if it holds only numbers."""
    are_numbers = column.str.fullmatch(rf"(over |under )?[-\d∞][-\d.,e±%∞() to]*|{MISSING}").all()
    if are_numbers:
        return 'style="text-align:right;white-space:nowrap"'
    return 'style="text-align:left"'


def as_text(frame: DataFrame, headers: Mapping[str, str] | None = None) -> DataFrame:
    """Return the frame with every cell as text, and each standard error joined to its number.

    A named index becomes the first columns. `headers` maps the names of the other columns to show
    to their headings. By default all are shown, under their own names.
    """
    import pandas as pd

    labels = [name for name in frame.index.names if name is not None]
    frame = frame.reset_index(drop=not labels)
    errors = {name: error for name in frame if (error := _error_of(str(name), frame))}
    if headers is None:
        headers = {name: str(name) for name in frame if name not in errors.values()}
    for name in headers:
        if name not in frame:
            raise ValueError(f"The table has no column '{name}'. {suggestion(name, frame)}")
    columns = []
    for name in dict.fromkeys([*labels, *headers]):
        beside = frame[errors[name]] if name in errors else [math.nan] * len(frame)
        texts = [_cell(*pair) for pair in zip(frame[name], beside, strict=True)]
        columns.append(pd.Series(texts, name=headers.get(name, name), dtype=str))
    return pd.concat(columns, axis=1)


def _error_of(name: str, frame: DataFrame) -> str | None:
    """Return the name of the column with the standard errors of column `name`, if there is one."""
    names = [f"{name}_stderr", f"{name} stderr"]
    if name == "value":
        names.append("stderr")
    return next((error for error in names if error in frame), None)


def _cell(value: object, error: float) -> str:
    """Write one value. `error` is its standard error: 0 if it is exact, and NaN if it has none."""
    import numpy as np
    import pandas as pd

    from rlmc.valuation.results import plus_minus

    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value) or value == "":
        return MISSING
    if not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isinf(number):
        return "∞" if number > 0 else "-∞"
    if error > 0:
        return plus_minus(number, error)
    if error == 0:  # An exact number keeps its digits, to compare with the estimates beside it.
        return f"{number:z,.7g}"
    if number.is_integer():
        return f"{number:z,.0f}"
    decimals = DIGITS - 1 - math.floor(math.log10(abs(number)))
    return f"{number:z,.{min(max(decimals, 0), 9)}f}"


def of_claims(judged: Sequence[claims.Claim]) -> DataFrame:
    """Return a table with a row for each claim: its rule, our measurement and the verdict."""
    import pandas as pd

    return pd.DataFrame(
        {
            "The paper's claim": claim.text,
            "Our measure": claim.measure,
            "Rule": claims.rule_text(claim),
            "Ours (95% interval)": claims.ours_text(claim),
            "Verdict": claims.verdict_text(claim, emphasis=""),
        }
        for claim in judged
    )
