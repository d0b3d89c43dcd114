"""The tools of the study's notebooks: comparisons of solvers, plots, and saved results and claims.

outputs       where a notebook saves its figures, tables and claims
claims        a claim of the paper, and the rule that gives its verdict
replication   fits repeated over seeds, and confidence intervals for ratios
races         tuning each method, and measuring it on other seeds
race_results  each method's cost to come within a given gap of the optimum
comparison    a quick comparison of solvers on shared paths
speed         rough ratios of cost from such a comparison
plain_numpy   the paper's three solvers on shared NumPy code, for fair timings
plots         the plots that most notebooks draw
figure_style  the colours and fonts of every figure
tables        tables formatted for reading
prose         checks that a notebook's text agrees with its numbers
records       the list of what each notebook has saved
scorecard     the README.md of an output folder
report        a notebook's results as one HTML page
location      where the notebooks and parameter files are
errors        failures that the command line reports without a traceback
runner/       the command `rlmc run`
sweeps/       the command `rlmc sweep`
explorer/     the interactive widget of notebook 12
"""

from typing import TYPE_CHECKING

from rlmc.study.claims import interval_text
from rlmc.study.comparison import agreement, as_solver, compare, cost_to_reach
from rlmc.study.explorer import Explorer
from rlmc.study.figure_style import COLOURS, style
from rlmc.study.location import folder
from rlmc.study.outputs import Outputs
from rlmc.study.plots import plain_ticks, plot_comparison, plot_policies, plot_policy, policy_key
from rlmc.study.prose import expect, how_many
from rlmc.study.races import race
from rlmc.study.replication import averaged, log_ratio, trials
from rlmc.study.speed import ratio, speedup, with_work
from rlmc.support.lazy import lazy_attributes as _lazy_attributes

if TYPE_CHECKING:
    from rlmc.study.plain_numpy import PlainNumPy

__all__ = [
    "COLOURS",
    "Explorer",
    "Outputs",
    "PlainNumPy",
    "agreement",
    "as_solver",
    "averaged",
    "compare",
    "cost_to_reach",
    "expect",
    "folder",
    "how_many",
    "interval_text",
    "log_ratio",
    "plain_ticks",
    "plot_comparison",
    "plot_policies",
    "plot_policy",
    "policy_key",
    "race",
    "ratio",
    "speedup",
    "style",
    "trials",
    "with_work",
]


# `PlainNumPy` imports all the solvers, which the commands that only run notebooks do not need.
__getattr__ = _lazy_attributes(__name__, {"PlainNumPy": "rlmc.study.plain_numpy"})


def __dir__() -> list[str]:
    return __all__
