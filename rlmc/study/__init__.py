"""What the study's notebooks share: comparisons, plots, and a place for results and claims."""

from rlmc.study._comparison import compare, cost_to_reach
from rlmc.study._explorer import Explorer
from rlmc.study._location import folder
from rlmc.study._outputs import Outputs
from rlmc.study._plots import plot_comparison, plot_policy
from rlmc.study._style import COLOURS, style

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
