"""The widget of notebook 12, which refits a problem and redraws its policy as sliders move.

settings  what can be set, and the problem and solver that the settings describe
picture   the policy map and the simulated paths
widget    the menus and sliders, and the refit that follows each change
"""

from rlmc.study.explorer.settings import DEFAULTS, KNOBS, SOLVERS
from rlmc.study.explorer.widget import Explorer

__all__ = ["DEFAULTS", "KNOBS", "SOLVERS", "Explorer"]
