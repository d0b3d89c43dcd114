"""Draw a sweep's table: the mean over seeds, with its standard error."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rlmc.study.errors import InputError, suggestion
from rlmc.study.figure_style import COLOURS, style
from rlmc.study.sweeps.file import Plot
from rlmc.support.atomic import replacing

_MARKERS = "osD^vPX"
# Up to this many values of x each get a tick, if they are far enough apart for their labels.
_MOST_TICKS = 9
_LABELS_PER_AXIS = 12  # About this many labels fit side by side.


def check(plot: Plot, frame: pd.DataFrame, varied: Sequence[str]) -> list[str]:
    """Return the columns whose values get separate lines, or refuse a plot that cannot be drawn.

    `varied` are the parameters of the grid. Only seeds are averaged. So any other parameter that
    varies gets lines of its own, unless it is on the x axis or gets panels. A column of text that
    tells a run's rows apart does too.
    """
    for name in (plot.y, plot.x, *plot.lines, *plot.panels):
        if name not in frame:
            raise InputError(f"The table has no '{name}' to plot. {suggestion(name, frame)}")
    for name in (plot.y, *plot.log):
        if not _is_numeric(frame[name]):
            raise InputError(f"The plot needs numbers in '{name}', which holds text.")
    placed = [plot.x, *plot.panels]
    others = [name for name in varied if name != "seed" and frame[name].nunique() > 1]
    lines = [name for name in dict.fromkeys([*plot.lines, *others]) if name not in placed]
    for name in frame:
        if _separates_rows(frame, name, [*placed, *lines, *varied]):
            lines.append(name)
    if frame.duplicated([*placed, *lines, *varied]).any():
        raise InputError(
            "Several rows of one run fall on the same point of the plot. Name the column that "
            f"tells them apart as its 'x', 'lines' or 'panels': {', '.join(frame)}."
        )
    return lines


def _separates_rows(frame: pd.DataFrame, name: str, keys: list[str]) -> bool:
    """Whether `name` is a column of text that tells apart some rows with the same `keys`."""
    if name in keys or _is_numeric(frame[name]) or not frame.duplicated(keys).any():
        return False
    return len(frame.groupby([*keys, name])) > len(frame.groupby(keys))


def draw(plot: Plot, frame: pd.DataFrame, varied: Sequence[str], paths: Sequence[Path]) -> None:
    """Save the plot at each of `paths`, without the dates and versions that would vary by run."""
    with mpl.rc_context():
        style()
        mpl.rc("text", parse_math=False)  # A $ in a label is a currency.
        drawn = figure(plot, frame, varied)
        for path in paths:
            undated = ["Software"] if path.suffix == ".png" else ["CreationDate", "Producer"]
            with replacing(path) as temporary:
                drawn.savefig(temporary, dpi=300, metadata=dict.fromkeys(undated))


def figure(plot: Plot, frame: pd.DataFrame, varied: Sequence[str]) -> Figure:
    """Return the plot as a figure, with a panel for each combination of `plot.panels`."""
    lines = check(plot, frame, varied)
    series = [name for name, _ in _groups(frame, lines)]
    panels = list(_groups(frame, plot.panels))
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    drawn = Figure(figsize=(6.5 if columns == 1 else 8.5, 1.2 + 2.6 * rows))

    numeric = _is_numeric(frame[plot.x])
    styles = dict(zip(series, _line_styles(len(series), "-" if numeric else "none"), strict=True))
    names = list(frame[plot.x].unique())
    positions = _numbers(frame[plot.x]) if numeric else frame[plot.x].map(names.index)
    counts = set()  # The numbers of seeds behind the points.
    first = None  # The first panel, whose axes the others share.
    for number, (title, panel) in enumerate(panels, start=1):
        axes = drawn.add_subplot(rows, columns, number, sharex=first, sharey=first)
        first = first or axes
        for name, line in _groups(panel, lines):
            stats = _numbers(line[plot.y]).groupby(positions).agg(["mean", "sem", "count"])
            counts |= set(stats["count"]) - {0}
            # Categories have no order to join, so their points stand side by side.
            shift = 0 if numeric else 0.5 * ((series.index(name) + 0.5) / len(series) - 0.5)
            line_style = styles[name]
            axes.errorbar(
                stats.index + shift, stats["mean"], stats["sem"], elinewidth=0.9, **line_style
            )
        axes.set(xlabel=_label(plot, plot.x), title=_described(plot, plot.panels, title))
        axes.set_ylabel(_label(plot, plot.y) if (number - 1) % columns == 0 else "")
        _set_scales_and_ticks(axes, plot, positions, None if numeric else names)

    if lines:
        _add_legend(drawn, plot, lines, styles)
    if max(counts, default=0) > 1:
        seeds = " to ".join(map(str, sorted({min(counts), max(counts)})))
        drawn.supxlabel(f"Mean of {seeds} seeds ± one standard error.", size=8, color="0.3")
    return drawn


def _add_legend(
    drawn: Figure, plot: Plot, lines: list[str], styles: dict[Any, dict[str, Any]]
) -> None:
    """Label each line by its values of the columns `lines`. A single column names the legend."""
    if len(lines) == 1:
        title = _label(plot, lines[0])
        labels = [_short(value) for (value,) in styles]
    else:
        title = None
        labels = [_described(plot, lines, values) for values in styles]
    handles = [Line2D([], [], **line_style) for line_style in styles.values()]
    drawn.legend(handles, labels, title=title, loc="outside right upper")


def _set_scales_and_ticks(
    axes: Any, plot: Plot, positions: pd.Series, categories: list[str] | None
) -> None:
    """Set a panel's scales and ticks. `categories` are the values of x, if they are not numbers."""
    for axis, name in (("x", plot.x), ("y", plot.y)):
        if name in plot.log:
            axes.set(**{f"{axis}scale": "log"})
            getattr(axes, f"{axis}axis").set_major_formatter("{x:,.10g}")
            getattr(axes, f"{axis}axis").set_minor_formatter(mpl.ticker.LogFormatter())
    if plot.y not in plot.log:
        axes.yaxis.set_major_formatter("{x:,.10g}")
    ticks = sorted(positions.dropna().unique())
    if categories:
        slant = {"rotation": 30, "ha": "right"} if len("".join(categories)) > 30 else {}
        axes.set_xticks(range(len(categories)), categories, **slant)
        axes.set_xlim(-0.5, len(categories) - 0.5)
    elif 0 < len(ticks) <= _MOST_TICKS:
        gaps = pd.Series(ticks).diff()
        if plot.x in plot.log or gaps.min() > gaps.sum() / _LABELS_PER_AXIS:
            axes.set_xticks(ticks, [f"{tick:,.10g}" for tick in ticks])
            axes.set_xticks([], minor=True)


def _line_styles(count: int, line: str) -> Iterator[dict[str, Any]]:
    """Return `count` styles. They differ in marker as well as colour, for printing in grey."""
    colours: list[Any] = list(COLOURS.values())
    if count > len(colours):
        colours = [mpl.colormaps["cividis"](number / count) for number in range(count)]
    pairs = zip(colours[:count], itertools.cycle(_MARKERS))
    return ({"color": colour, "marker": marker, "linestyle": line} for colour, marker in pairs)


def _groups(frame: pd.DataFrame, names: list[str]) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Return the rows grouped by the columns `names`, or as one group if there are no names."""
    return iter(frame.groupby(names, sort=False) if names else [((), frame)])


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce")


def _is_numeric(column: pd.Series) -> bool:
    """Whether every cell of a column of text is a number or is empty."""
    return bool((_numbers(column).notna() | column.isin(["", "nan"])).all())


def _label(plot: Plot, name: str) -> str:
    return plot.labels.get(name, name.replace("_", " "))


def _described(plot: Plot, names: list[str], values: Sequence[str]) -> str:
    """Write columns with their values, as in "power: 2, capacity: 4"."""
    return ", ".join(f"{_label(plot, k)}: {_short(v)}" for k, v in zip(names, values, strict=True))


def _short(value: str) -> str:
    return value.removesuffix(".0")
