"""What the study's notebooks share: comparisons, plots, and a place for results and claims."""

from rlmc.study.comparison import agreement, compare, cost_to_reach
from rlmc.study.explorer import Explorer
from rlmc.study.figure_style import COLOURS, style
from rlmc.study.location import folder
from rlmc.study.outputs import Outputs
from rlmc.study.plots import plot_comparison, plot_policies, plot_policy
from rlmc.study.speed import ratio, speedup, with_work

__all__ = [
    "COLOURS",
    "Explorer",
    "Outputs",
    "agreement",
    "compare",
    "cost_to_reach",
    "folder",
    "plot_comparison",
    "plot_policies",
    "plot_policy",
    "ratio",
    "speedup",
    "style",
    "with_work",
]


def __dir__() -> list[str]:
    return __all__
