"""The explorer's picture: the policy at mid-horizon, and a few paths that follow it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rlmc.study.plots import plot_policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from rlmc import Policy

PATHS = 4  # Few enough to tell apart.


def draw(policy: Policy, paths: DataFrame) -> Figure:
    """Return a figure of the policy map beside the prices and inventories of the `paths`.

    The layout is fixed, because an automatic layout would take half of the time of a redraw.
    """
    import numpy as np
    from matplotlib.figure import Figure

    from rlmc.problems.autoregression import require_autoregression

    problem = policy.problem
    figure = Figure(figsize=(8, 3.3))
    figure.set_layout_engine("none")
    # Each rectangle is (left, bottom, width, height).
    policy_map = figure.add_axes((0.075, 0.14, 0.36, 0.78))
    key = figure.add_axes((0.445, 0.14, 0.015, 0.78))
    price = figure.add_axes((0.63, 0.55, 0.35, 0.37))
    held = figure.add_axes((0.63, 0.14, 0.35, 0.37))

    middle = problem.steps // 2
    moments = require_autoregression(problem.process, "The explorer").moments(problem.steps)
    mean, variance = (moment[max(middle, 1)].item() for moment in moments)
    # The map covers three standard deviations of the price on either side of its mean.
    factors = mean + 3 * (variance**0.5 or 1) * np.linspace(-1, 1, 80)
    _draw_key(key, plot_policy(policy_map, policy, middle, factors))
    policy_map.set_title(f"The policy at step {middle}")
    for ax, column in ((price, "price"), (held, problem.inventory_names[0])):
        ax.plot(paths[column].to_numpy().reshape(PATHS, -1).T, lw=1)
        ax.set(ylabel=column, xlim=(0, problem.steps))
    price.set(title="Four paths", xticklabels=[])
    held.set_xlabel("step")
    return figure


def _draw_key(ax: Axes, mesh: QuadMesh) -> None:
    """Draw a colour bar that ends at the largest control on the map."""
    import numpy as np

    most = float(np.abs(np.asarray(mesh.get_array())).max()) or 1.0
    bar = ax.figure.colorbar(mesh, cax=ax)
    bar.set_ticks([-most, 0, most], labels=[f"empty\n−{most:.3g}", "wait", f"fill\n+{most:.3g}"])
    ax.set_ylim(-most, most)
