"""The plots that most notebooks draw."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from rlmc.study.figure_style import COLOURS
from rlmc.support.tolerances import NEGLIGIBLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from rlmc import Policy, Problem
    from rlmc.support.arrays import Array

_LABELS = {"seconds": "fit time (s)", "decisions": "decisions in the fit"}
# The colour scale extends to this multiple of the largest control, so its darkest ends are unused.
_HEADROOM = 1.6
# A policy map has this many rows of inventory, which looks smooth at the size of a figure.
_ROWS = 80
# If finite controls reach at most this many inventory levels, the map's rows are those levels.
_MOST_REACHABLE_LEVELS = 200


def plot_comparison(
    ax: Axes, table: DataFrame, x: str = "seconds", y: str = "value", error: str = "stderr"
) -> None:
    """Draw a table from `compare`: a line per method, with bars of two standard errors.

    `x`, `y` and `error` name columns of the table, and the x axis is logarithmic. A method whose
    name starts with a key of `COLOURS` takes that colour.
    """
    used: list[str | None] = []
    for method, rows in table.groupby("method", sort=False):
        name = str(method)
        colour = next((c for key, c in COLOURS.items() if name.startswith(key)), None)
        # Methods that share a colour differ in their markers and lines.
        fmt = ("o-", "s--", "^:", "D-.")[used.count(colour) % 4]
        used.append(colour)
        ax.errorbar(rows[x], rows[y], 2 * rows[error], fmt=fmt, color=colour, label=name, lw=1.2)
    ax.set(xscale="log", xlabel=_LABELS.get(x, x), ylabel=y)
    plain_ticks(ax.xaxis)


def plain_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, and with several even if its range is short."""
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

    low, high = sorted(axis.get_view_interval())
    if high < 50 * low:
        multiples = [1, 2, 5]
    elif high < 500 * low:
        multiples = [1, 3]
    else:
        multiples = [1]
    in_thousands = EngFormatter(sep="")
    axis.set_major_locator(LogLocator(subs=multiples, numticks=12))
    axis.set_major_formatter(lambda tick, _: in_thousands(tick) if tick >= 1e4 else f"{tick:,g}")
    axis.set_minor_formatter(NullFormatter())


def plot_policies(policies: Mapping[str, Policy], step: int, factors: ArrayLike) -> Figure:
    """Draw `plot_policy` for each policy, side by side under its name, and return the figure."""
    import matplotlib.pyplot as plt

    size = min(3.25 * len(policies), 7.5), 2.9
    figure, (axes,) = plt.subplots(1, len(policies), figsize=size, sharey=True, squeeze=False)
    for ax, (name, policy) in zip(axes, policies.items(), strict=True):
        plot_policy(ax, policy, step, factors)
        ax.set_title(name)
        ax.label_outer()
    policy_key(figure)
    return figure


def policy_key(figure: Figure) -> None:
    """Put a legend for the colours of `plot_policy` below a figure.

    It labels a positive control "buy", zero "wait" and a negative control "sell".
    """
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    places = {"buy": 0.5 + 0.5 / _HEADROOM, "wait": 0.5, "sell": 0.5 - 0.5 / _HEADROOM}
    patches = [
        Patch(facecolor=colormaps["RdBu"](place), edgecolor="0.6", label=name)
        for name, place in places.items()
    ]
    figure.legend(handles=patches, loc="outside lower center", ncols=3)


def plot_policy(ax: Axes, policy: Policy, step: int, factors: ArrayLike) -> QuadMesh:
    """Draw a map of the policy's first control at `step`, and return its mesh for a colour bar.

    Blue is a positive control, and red a negative one. The horizontal axis shows `factors`, which
    are values of the problem's only factor. The vertical axis shows the first inventory, and any
    other inventory is held at its starting level.
    """
    import numpy as np

    problem = policy.problem
    if len(problem.process.names) > 1:
        raise ValueError(f"plot_policy() needs a single factor, got {problem!r}.")
    x, held = np.meshgrid(np.asarray(factors, float), _levels_to_draw(problem, step))
    inventory = np.tile(problem.start_inventory, (x.size, 1))
    inventory[:, 0] = held.ravel()
    control = policy.decide(step, x.ravel(), inventory)[:, 0].reshape(x.shape)
    top = _HEADROOM * np.abs(control).max() or 1.0
    mesh = ax.pcolormesh(x, held, control, cmap="RdBu", vmin=-top, vmax=top, rasterized=True)
    ax.set(xlabel=problem.process.names[0], ylabel=problem.inventory_names[0])
    return mesh


def _levels_to_draw(problem: Problem, step: int) -> Array:
    """Return the inventory at the centre of each row of a policy map."""
    import numpy as np

    from rlmc.bellman.levels import reachable_grid
    from rlmc.problems.controls import Finite

    is_finite = isinstance(problem.controls, Finite)
    if is_finite and (grid := reachable_grid(problem, _MOST_REACHABLE_LEVELS)):
        levels = grid.axes[0]  # The policy is meaningless between the levels that it can reach.
        is_uneven = len(levels) > 3 and np.ptp(np.diff(levels)) > NEGLIGIBLE * levels[-1]
        # Uneven spacing comes from the two limits, which would give rows of another height.
        return levels[1:-1] if is_uneven else levels
    low, high = problem.lowest[step, 0], problem.highest[step, 0]
    return np.linspace(low, high, 2 * _ROWS + 1)[1::2]
