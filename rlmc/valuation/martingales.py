"""The martingale of a fitted value V̂(n, x, i) = Σ tables[n - 1][j, k] ψⱼ(i) φₖ(x):

    Σₙ V̂(n+1, Xₙ₊₁, Iₙ₊₁) - E[V̂(n+1, Xₙ₊₁, Iₙ₊₁) | Xₙ].

Its mean is zero under any policy that does not see the future, however poor the fit. The better
the fit, the more closely it follows the luck in a path's profit.

Henderson and Glynn (2002) use such martingales as control variates.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.bases.own_functions import OwnFamily
from rlmc.bases.regression import least_squares
from rlmc.bellman.choice import Choice
from rlmc.bellman.grid_bellman import GridBellman, grid_at
from rlmc.policies.policy import Policy, check_policy
from rlmc.policies.rules import Rule, TableRule
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.problems.processes import Scenarios
from rlmc.sddp.bounds import CutMartingale
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.solvers.base import backwards
from rlmc.solvers.solving import PATHS, solve
from rlmc.support.arrays import Array
from rlmc.support.streams import Purpose, stream
from rlmc.support.warnings import AccuracyWarning

# A user's closed forms are tested on about this many draws, and may miss by this many errors.
TEST_DRAWS, TEST_ERRORS = 100_000, 6
# Draws that stand in for one expectation. Their noise loosens the bound, in inverse proportion.
INNER_DRAWS = 200

_verdicts: WeakKeyDictionary[Rule, bool] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Martingale:
    """`rule` is a regress-later rule: its tables are V̂."""

    rule: TableRule

    def follow(self, rule: Rule, states: States, next_factors: Array) -> tuple[Choice, Array]:
        """A rule's choice, and the increments that follow it."""
        step, fitted = states.step, self.rule
        expected = fitted.expected(step, states.factors)
        # If the rule is that very fit, its decision needs the same expectations.
        choice = (
            fitted.choose_expecting(states, expected) if rule is fitted else rule.choose(states)
        )
        surprises = self.surprise_given(step, next_factors, expected)
        return choice, self.increments(step, surprises, choice.after)

    def surprises(self, x: Array, step: int, rng: np.random.Generator) -> Array:
        """φ(Xₙ₊₁) - E[φ(Xₙ₊₁) | Xₙ], (K, M), on the paths x (steps + 1, M, p)."""
        return self.surprise_given(step, x[step + 1], self.rule.expected(step, x[step]))

    def surprise_given(self, step: int, next_factors: Array, expected: Array) -> Array:
        surprises = self.rule.families[0].values(step + 1, next_factors)
        surprises -= expected
        return surprises

    def increments(self, step: int, surprises: Array, after: Array) -> Array:
        """On each of M paths, for its own next inventory (M, q): (M,)."""
        family = self.rule.inventory_family(step + 1)
        return family.mix_products(self.rule.tables[step], surprises, step + 1, after)

    def increments_on(self, problem: Problem, grid: Grid) -> Callable[[int, Array], Array]:
        """A function of the step and the surprises that gives them for every level: (L, M)."""
        rule, own = self.rule, self.rule.families[1]
        if isinstance(own, Grid) and rule.problem.band is problem.band is None:  # no level moves
            stencil = own.stencil(0, grid.nodes)
            return lambda step, surprises: stencil.mix(rule.tables[step] @ surprises)

        def increments(step: int, surprises: Array) -> Array:
            levels = grid_at(problem, grid, step + 1).nodes
            return rule.inventory_family(step + 1).combine(
                rule.tables[step] @ surprises, step + 1, levels
            )

        return increments


class SimulatedMartingale(Martingale):
    """For factors with no known law, a mean over further draws replaces each expectation.

    That mean is unbiased, so the martingale's mean is still exactly zero.
    """

    @classmethod
    def fitted_to(cls, problem: Problem) -> "SimulatedMartingale":
        """Regress the default solver's values on the factors of their own step."""
        rule, steps = solve(problem).rule, problem.steps
        assert isinstance(rule, TableRule) and isinstance(grid := rule.families[1], Grid)
        x = problem.process.simulate(steps, PATHS, stream(0, Purpose.PROBE))
        bellman, tables = GridBellman(problem, x, grid), np.empty_like(rule.tables)
        values = bellman.terminal()
        for n in backwards(steps):
            tables[n] = least_squares(rule.families[0].values(n + 1, x[n + 1]), values)
            if n > 0:
                values = bellman.maximise(n, rule.continuation(n, x[n]).weights)
        return cls(TableRule(problem, rule.families, tables, later=True))

    def surprises(self, x: Array, step: int, rng: np.random.Generator) -> Array:
        process, family = self.rule.problem.process, self.rule.families[0]
        drawn = process.next_factors(step, x[step].repeat(INNER_DRAWS, axis=0), rng)
        by_path = family.values(step + 1, drawn).reshape(-1, x.shape[1], INNER_DRAWS)
        return self.surprise_given(step, x[step + 1], by_path.mean(axis=2))


AnyMartingale = Martingale | CutMartingale


def control_variate(policy: Policy, source: Policy | bool) -> AnyMartingale | None:
    """The martingale that `evaluate`'s argument `martingale` asks for."""
    if isinstance(source, bool):
        return own_martingale(policy) if source else None
    check_policy(source)
    if (martingale := own_martingale(source)) is None:
        raise ValueError(
            "That policy has no martingale: it takes regress-later with closed-form expectations. "
            "Pass rlmc.solve(problem) or, for factors that are not an Autoregression, nothing."
        )
    if isinstance(martingale, CutMartingale) and not isinstance(policy.problem, LinearProblem):
        raise ValueError("A martingale of cuts serves only a LinearProblem. Leave it out.")
    if not _alike(policy.problem, source.problem):
        raise ValueError(
            "The martingale was fitted to other steps, factors or inventories, so its mean would "
            "not be zero. Fit it to this policy's problem."
        )
    return martingale


def penalty(policy: Policy, source: Policy | bool) -> AnyMartingale | None:
    """The martingale that `upper_bound`'s argument asks for. True fits one if need be."""
    martingale, problem = control_variate(policy, source), policy.problem
    if martingale or source is False:
        return martingale
    if isinstance(problem.process, Autoregression | MarkovChain):
        return own_martingale(solve(problem))
    if isinstance(problem.process, Scenarios):
        raise TypeError(
            "The bound's penalty needs conditional expectations over the next step, and given "
            "paths have none. Pass martingale=False for the value of perfect foresight."
        )
    return SimulatedMartingale.fitted_to(problem)


def own_martingale(policy: Policy) -> AnyMartingale | None:
    """The policy's own, if it has one whose mean is exactly zero."""
    rule = policy.rule
    if isinstance(rule, CutRule):
        return CutMartingale(rule)
    if not (isinstance(rule, TableRule) and rule.later):
        return None
    if rule not in _verdicts:
        _verdicts[rule] = _has_exact_expectations(rule)
    return Martingale(rule) if _verdicts[rule] else None


def _has_exact_expectations(rule: TableRule) -> bool:
    process, family = rule.problem.process, rule.families[0]
    if isinstance(process, MarkovChain):
        return True
    assert isinstance(process, Autoregression)
    if not all(map(family.has_closed_form, process.distinct_laws(rule.problem.steps))):
        return False
    return not isinstance(family, OwnFamily) or _agrees_with_simulation(rule)


def _agrees_with_simulation(rule: TableRule) -> bool:
    """Test a user's closed forms: a wrong one would bias values and bounds."""
    steps, family = rule.problem.steps, rule.families[0]
    x = rule.problem.process.simulate(
        steps, max(TEST_DRAWS // steps, 100), stream(0, Purpose.PROBE)
    )
    values = np.hstack([family.values(n + 1, x[n + 1]) for n in range(steps)])
    surprises = values - np.hstack([rule.expected(n, x[n]) for n in range(steps)])
    errors = surprises.std(axis=1) / np.sqrt(surprises.shape[1])
    allowed = TEST_ERRORS * errors + 1e-9 * np.abs(values).max(axis=1)
    wrong = np.flatnonzero(np.abs(surprises.mean(axis=1)) > allowed)
    if len(wrong):
        warnings.warn(
            f"The basis's expected() disagrees with simulation for function(s) {wrong}, so its "
            "martingale is not used. Correct it, or leave it out to use quadrature.",
            AccuracyWarning,
            stacklevel=2,
        )
    return not len(wrong)


def _alike(ours: Problem, theirs: Problem) -> bool:
    if (ours.steps, len(ours.capacity)) != (theirs.steps, len(theirs.capacity)):
        return False
    one, other = ours.process, theirs.process
    if isinstance(one, MarkovChain) and isinstance(other, MarkovChain):
        moves = ((one.move(n), other.move(n)) for n in range(ours.steps))
        return all(np.array_equal(a, b) for pair in moves for a, b in zip(*pair, strict=True))
    if not (isinstance(one, Autoregression) and isinstance(other, Autoregression)):
        return False
    return all(one.law(n).equals(other.law(n)) for n in range(ours.steps))
