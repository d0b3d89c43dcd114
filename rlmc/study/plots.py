"""The plots that most notebooks draw."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from rlmc.study.figure_style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from rlmc import Policy

_LABELS = {"seconds": "fit time (s)", "decisions": "decisions in the fit"}


def plot_comparison(
    ax: Axes, table: DataFrame, x: str = "seconds", y: str = "value", error: str = "stderr"
) -> None:
    """Draw a table from `compare`: a line per method, with bars of two standard errors.

    A method whose name starts with a key of `COLOURS` takes that colour.
    """
    used: list[str | None] = []
    for method, rows in table.groupby("method", sort=False):
        name = str(method)
        colour = next((c for key, c in COLOURS.items() if name.startswith(key)), None)
        fmt = ("o-", "s--", "^:", "D-.")[used.count(colour) % 4]
        used.append(colour)
        ax.errorbar(rows[x], rows[y], 2 * rows[error], fmt=fmt, color=colour, label=name, lw=1.2)
    ax.set(xscale="log", xlabel=_LABELS.get(x, x), ylabel=y)
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def plot_policies(policies: Mapping[str, Policy], step: int, factors: ArrayLike) -> Figure:
    """`plot_policy` for each of them, side by side under their names."""
    import matplotlib.pyplot as plt

    size = min(3.25 * len(policies), 7.5), 2.6
    figure, (axes,) = plt.subplots(1, len(policies), figsize=size, sharey=True, squeeze=False)
    for ax, (name, policy) in zip(axes, policies.items(), strict=True):
        plot_policy(ax, policy, step, factors)
        ax.set_title(name)
        ax.label_outer()
    return figure


def plot_policy(ax: Axes, policy: Policy, step: int, factors: ArrayLike) -> QuadMesh:
    """Colour the first control by the one factor and the first inventory.

    Blue fills the store and red empties it. Any other inventory stays at its start. Returns the
    mesh, for a colour bar.
    """
    import numpy as np

    from rlmc.bellman.levels import reachable_grid
    from rlmc.problems.controls import Finite

    problem = policy.problem
    if len(problem.process.names) > 1:
        raise ValueError(f"plot_policy() needs a single factor, got {problem!r}.")
    low, high = problem.lowest[step, 0], problem.highest[step, 0]
    levels = np.linspace(low, high, 161)[1::2]
    if isinstance(problem.controls, Finite) and (grid := reachable_grid(problem, 200)):
        levels = grid.axes[0]  # the policy means nothing between the levels that it visits
        if len(levels) > 3 and np.ptp(np.diff(levels)) > 1e-6 * levels[-1]:
            levels = levels[1:-1]
    x, held = np.meshgrid(np.asarray(factors, float), levels)
    inventory = np.tile(problem.start_inventory, (x.size, 1))
    inventory[:, 0] = held.ravel()
    control = policy.decide(step, x.ravel(), inventory)[:, 0].reshape(x.shape)
    top = 1.6 * np.abs(control).max() or 1.0
    mesh = ax.pcolormesh(x, held, control, cmap="RdBu", vmin=-top, vmax=top, rasterized=True)
    ax.set(xlabel=problem.process.names[0], ylabel=problem.inventory_names[0])
    return mesh
