"""What the study's notebooks share: comparisons, plots, and a place for results and claims."""

from rlmc.study.comparison import compare, cost_to_reach
from rlmc.study.explorer import Explorer
from rlmc.study.figure_style import COLOURS, style
from rlmc.study.location import folder
from rlmc.study.outputs import Outputs
from rlmc.study.plots import plot_comparison, plot_policy

__all__ = [
    "COLOURS",
    "Explorer",
    "Outputs",
    "compare",
    "cost_to_reach",
    "folder",
    "plot_comparison",
    "plot_policy",
    "style",
]


def __dir__() -> list[str]:
    return __all__
