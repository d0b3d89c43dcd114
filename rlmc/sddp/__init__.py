"""Linear problems, solved by stochastic dual dynamic programming (SDDP).

Start at `Cuts.fit` in `solver.py`, which is the algorithm as numbered pseudocode. That file's
header lists the calls below it, and says which of them takes the conditional expectation.

    the problem        parts, problem, stages, parameters, segments, units
    the factors        nodes, node_design, tail_knots, axes
    the algorithm      solver, training, forward_pass, backward_pass, dual_sharing, cut_pool,
                       nudges, clock
    the subproblems    subproblems sets them up; simplex solves the small ones, and HiGHS the rest
    feasibility cuts   feasibility, feasible_sets, phase_one, failures
    the policy         rule, rule_files
    the upper bound    bounds, martingale, foresight, screening, exclusions
    linear programmes  programmes and scaling prepare them; highs and mixed_integer solve them

*Value-to-go* is SDDP's word for the continuation value. The decisions are at steps 0 to N - 1, and
the terminal reward is written as one more linear programme, that of step N.

In shapes, q counts inventories, p factors, M states or paths, J nodes, T trial points, K Benders
cuts, F feasibility cuts, and S the subproblems that one step of a backward pass solves.
"""

from rlmc.policies.kinds import STORABLE_RULES
from rlmc.sddp.bounds import solve_linear_relaxation
from rlmc.sddp.parts import Constraint, Flow, Inventory, Worth
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.sddp.screening import screened_linear_rewards
from rlmc.sddp.solver import Cuts, default_linear_solver
from rlmc.solvers.solving import default_solver
from rlmc.valuation.bounds import solve_relaxation
from rlmc.valuation.screening import screened_rewards

__all__ = ["Constraint", "Cuts", "Flow", "Inventory", "LinearProblem", "Worth"]

# The core never imports this folder. These lines tell it how a linear problem is solved, bounded
# and loaded. They always run in time, since no `LinearProblem` can be made without this import.
default_solver.register(LinearProblem, default_linear_solver)
solve_relaxation.register(LinearProblem, solve_linear_relaxation)
screened_rewards.register(LinearProblem, screened_linear_rewards)
STORABLE_RULES.append(CutRule)
