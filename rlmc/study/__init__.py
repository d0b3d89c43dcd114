"""What the study's notebooks share: one figure style, and a place for results and claims."""

from rlmc.study._outputs import Outputs
from rlmc.study._style import COLOURS, style

__all__ = ["COLOURS", "Outputs", "style"]
