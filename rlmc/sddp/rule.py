"""The rule of `Cuts`. For the nodes j of the next step, and the cuts k,

V(n + 1, node j, i) ≈ minₖ planes[n][j, k] · (1, i),
continuation(n, x, i) = minₖ Σⱼ chancesⱼ(x) planes[n][j, k] · (1, i).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from rlmc.bases.family import Family
from rlmc.bellman.choice import BestControl, Choice, Position
from rlmc.policies.base import NUDGE, Martingale, Rule, SavedRule, StorableRule
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.dynamics import Candidates, States
from rlmc.problems.problem import Problem
from rlmc.sddp.feasibility import REMEDY, Region, cause_of, fences_after, shortfall
from rlmc.sddp.highs import Status
from rlmc.sddp.nodes import Nodes
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule_files import CutArrays, arrays_of, from_arrays
from rlmc.sddp.stages import Numbers
from rlmc.sddp.subproblems import Ahead, Solved, money_of, solve_step
from rlmc.support.arrays import Array, distinct_rows, put_rows

# Ties are broken by this share of a typical flow's reward, which is above HiGHS's tolerance.
TIE = 1e-5
# Nudges aim at this share of each inventory's range. At a half, there is often a kink.
NEAR_THE_MIDDLE = 0.47
# To find the flow that has no limit, each is given one of this many times its usual size.
HUGE = 1e6
# Planes are measured at this many states at once, which bounds the memory.
AT_ONCE = 64


class DeadEnd(ValueError):
    """A step's limits cannot be met from these states."""

    def __init__(self, message: str, states: States, is_a_clash: bool = False) -> None:
        super().__init__(message)
        self.states, self.is_a_clash = states, is_a_clash


@dataclass(frozen=True, eq=False)
class CutRule(StorableRule):
    """Attributes:
    regions: by step, where the inventories must be.
    planes: by step, (J, K, 1 + q).
    parents: by step, (K × J, the next step's K): the duals that the next cuts had in the programme
        that made each plane. The upper bound follows them.
    """

    problem: LinearProblem
    nodes: Nodes
    regions: list[Region]
    planes: list[Array]
    parents: list[csr_array]

    @property
    def weights_per_state(self) -> int:
        return max(planes.shape[1] for planes in self.planes)

    def choose(self, states: States) -> Choice:
        (step, factors, held), stage = states, self.problem.stage
        distinct, back = distinct_rows(np.hstack([factors, held]))
        solved = self._decided(states.take(distinct))
        flows = stage.flows_in(solved.columns)[back].clip(*stage.flow_limits(step, factors))
        moves = solved.columns[back, stage.after] - held
        candidates = Candidates(flows[None], moves[None], stage.reward(step, factors, flows)[None])
        best = BestControl(Position.on_line(np.zeros(len(held))), solved.value[back])
        return Choice(states, candidates, best, self.problem.limits(step + 1))

    def water_values(self, states: States) -> Array:
        nudged = states._replace(inventory=self.nudged(states.step, states.inventory))
        return self.solved(nudged).duals[:, self.problem.stage.held]

    def martingale(self) -> "CutMartingale":
        return CutMartingale(self)

    def saved(self) -> SavedRule:
        arrays = arrays_of(CutArrays(self.nodes, self.regions, self.planes, self.parents))
        return SavedRule({f"cuts.{name}": array for name, array in arrays.items()})

    @classmethod
    def recognises(cls, saved: SavedRule) -> bool:
        return bool(saved.group("cuts."))

    @classmethod
    def restored(cls, problem: Problem, saved: SavedRule, own_families: Sequence[Family]) -> Self:
        if not isinstance(problem, LinearProblem):
            raise TypeError("cuts need a linear problem")
        return cls(problem, *from_arrays(problem, saved.group("cuts.")))

    def nudged(self, step: int, held: Array) -> Array:
        """Towards the middle of the limits, wherever the fences allow."""
        problem, region = self.problem, self.regions[step]
        low, high, sizes = problem.lowest[step], problem.highest[step], problem.stage.sizes
        moved = held + NUDGE * (low + NEAR_THE_MIDDLE * (high - low) - held).clip(-sizes, sizes)
        allowed = (moved @ region.normals.T <= region.limits.min(axis=0)).all(axis=1)
        return np.where(allowed[:, None], moved, held)

    def ahead(self, step: int, factors: Array) -> Ahead:
        fences = fences_after(self.problem, self.regions[step + 1], step, factors)
        if step == self.problem.steps or not self.planes[step].size:
            nothing = np.zeros((1, 1, 1 + len(self.problem.capacity)))
            return Ahead(nothing, np.zeros(len(factors), np.int64), fences)
        chances = self.nodes.chances(step, factors)
        distinct, which = distinct_rows(chances)
        return Ahead(np.tensordot(chances[distinct], self.planes[step], 1), which, fences)

    def solved(self, states: States) -> Solved:
        """The step's programmes, in which flows that exclude each other may both run."""
        (step, factors, held), stage = states, self.problem.stage
        numbers = stage.numbers(step, factors).holding(held)
        solved = solve_step(stage, step, numbers, self.ahead(step, factors))
        self._check(states, numbers, solved)
        return solved

    def _decided(self, states: States) -> Solved:
        """Where two flows exclude each other and both run, the lesser is stopped."""
        (step, factors, held), stage = states, self.problem.stage
        numbers = stage.numbers(step, factors).holding(held)
        # A fixed order among equally good inventories keeps the policy to those that it has cut.
        ahead, order = self.ahead(step, factors), np.sqrt(2 + np.arange(held.shape[1]))
        numbers.prices[:, stage.after] = leaning = (
            TIE * money_of(stage, numbers, ahead) * order / stage.sizes
        )
        solved = solve_step(stage, step, numbers, ahead)
        self._check(states, numbers, solved)
        while len(rows := np.flatnonzero(stage.clashes(stage.flows_in(solved.columns)).any(1))):
            stopped = stage.lesser_of_clashes(solved.columns[rows])
            for side in (numbers.low, numbers.high):
                side[rows, : stage.columns] = np.where(stopped, 0.0, side[rows, : stage.columns])
            again = solve_step(stage, step, numbers.take(rows), ahead.take(rows))
            if len(stuck := np.flatnonzero(again.status != Status.SOLVED)):
                put_rows(again, stuck, self._one_way(states.take(rows[stuck])))
            put_rows(solved, rows, again)
        return solved._replace(value=solved.value - solved.columns[:, stage.after] @ leaning)

    def _one_way(self, states: States) -> Solved:
        """Without the first flow of any pair, which cautious fences leave feasible."""
        (step, factors, held), stage = states, self.problem.stage
        numbers = stage.one_way(stage.numbers(step, factors).holding(held))
        solved = solve_step(stage, step, numbers, self.ahead(step, factors))
        if len(stuck := np.flatnonzero(solved.status != Status.SOLVED)):
            raise DeadEnd(
                f"At step {step}, from the inventory {held[stuck[0]]}, the limits can be met only "
                f"by flows that exclude each other. {REMEDY}",
                states.take(stuck),
                is_a_clash=True,
            )
        return solved

    def _check(self, states: States, numbers: Numbers, solved: Solved) -> None:
        self.check_bounded(states.step, states.factors, numbers, solved)
        stuck = states.take(np.flatnonzero(solved.status == Status.INFEASIBLE))
        if len(stuck.factors):
            later = self.regions[states.step + 1]
            duals = shortfall(self.problem, stuck.take(slice(1)), later).duals[0]
            cause = cause_of(self.problem, states.step, stuck.factors[0], duals, later)
            raise DeadEnd(
                f"No flows are feasible at step {states.step} from the inventory "
                f"{stuck.inventory[0]}, because {cause}. {REMEDY}",
                stuck,
            )

    def check_bounded(self, step: int, factors: Array, numbers: Numbers, solved: Solved) -> None:
        for row in np.flatnonzero(solved.status == Status.UNBOUNDED):
            stage, own = self.problem.stage_at(step), numbers.take(np.array([row]))
            huge = HUGE * stage.units
            for side in (own.low, own.high):
                side[:, : stage.columns] = side[:, : stage.columns].clip(-huge, huge)
            (columns,) = solve_step(stage, step, own, self.ahead(step, factors[[row]])).columns
            endless = stage.segments.flow[(np.abs(columns) > huge / HUGE**0.5)[stage.flowing]]
            raise ValueError(
                f"The reward at step {step} has no limit for the factors {factors[row]}: "
                f"{' and '.join(stage.flows[k] for k in np.unique(endless))} can grow for ever, at "
                "a profit. Give one of them a high or a low."
            )


@dataclass(frozen=True, eq=False)
class CutMartingale(Martingale):
    rule: CutRule

    def follow(self, rule: Rule, states: States, next_factors: Array) -> tuple[Choice, Array]:
        """A rule's choice, and the increments that follow it."""
        choice, planes = rule.choose(states), self.rule.planes[states.step]
        points = np.column_stack([np.ones(len(next_factors)), choice.after])
        parts = np.split(points, range(AT_ONCE, len(points), AT_ONCE))
        by_node = np.hstack([(planes @ part.T).min(axis=1) for part in parts]).T
        surprises = self.rule.nodes.surprises(states.step, states.factors, next_factors)
        return choice, (surprises * by_node).sum(axis=1)

    def check_serves(self, problem: Problem) -> None:
        if not isinstance(problem, LinearProblem):
            raise ValueError("A martingale of cuts serves only a LinearProblem. Leave it out.")
        super().check_serves(problem)

    def penalties(self, x: Array) -> Array:
        """On the paths x: (steps, M, 1 + q), to be charged on (1, the next inventory)."""
        rule, nodes, problem = self.rule, self.rule.nodes, self.rule.problem
        start = States(0, x[0, :1], problem.start_inventory[None])
        weights, found = rule.solved(start).weights.repeat(x.shape[1], axis=0), []
        for step, (planes, parents) in enumerate(zip(rule.planes, rule.parents, strict=True)):
            surprises = nodes.surprises(step, x[step], x[step + 1])
            found.append(np.einsum("mj,jmd->md", surprises, weights @ planes))
            shares = nodes.shares(step + 1, x[step + 1])
            weights = (weights[:, :, None] * shares[:, None]).reshape(len(shares), -1) @ parents
        return np.array(found)

    @property
    def certain_regions(self) -> list[Region] | None:
        """The rule's, if every policy that is always feasible must keep to them.

        They allow for the factors' extremes at any step, which only a normal shock in every
        direction can bring.
        """
        process, steps = self.rule.problem.process, self.rule.problem.steps
        if any(region.is_cautious for region in self.rule.regions):
            return None
        if isinstance(process, Autoregression):
            shocks = [np.linalg.matrix_rank(process.law(n).covariances).max() for n in range(steps)]
            spreads = process.moments(steps).covariances[1:]
            if (shocks < np.linalg.matrix_rank(spreads)).any():
                return None
        return self.rule.regions
