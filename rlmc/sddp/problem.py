"""A problem whose every step is a linear programme, so its value is concave in the inventories.

    maximise  E[ Σₙ Σ price × curve(flow) + Σ worths ],
    next inventories = retained × inventories + inflows + moves · flows,

where the flows keep to linear constraints. Prices, inflows and limits may depend on the factors.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rlmc.problems.controls import Continuous
from rlmc.problems.dynamics import StateBatch
from rlmc.problems.problem import Problem
from rlmc.problems.processes import Process
from rlmc.sddp.parts import Constraint, Flow, Inventory, Worth
from rlmc.sddp.stages import Stage
from rlmc.support.arrays import Array
from rlmc.support.checks import count, number, set_frozen
from rlmc.support.streams import Purpose, stream
from rlmc.support.tolerances import ROUNDING

# No unit is more than this many usual amounts, or a capacity of 1e9 would hide a shortage of 100.
UNIT_RANGE = 10
# Part of the policy file's format.
PROBE_PATHS = 2


class LinearProblem(Problem):
    """Several inventories with continuous flows. `Cuts` solves it without a grid.

    The controls are the flows, in their order. The other solvers take it too, unless
    `beyond_a_grid` says why not.

    Args:
        steps: the number of decisions N.
        process: the factors: a `MarkovChain` or an `Autoregression`.
        inventories, flows, constraints: each by its name.
        terminal: what is left after the last step earns these.
        details: as for `Problem`.
    """

    stage: Stage
    ending: Stage  # the terminal reward, as one more step

    def __init__(
        self,
        *,
        steps: int,
        process: Process,
        inventories: Mapping[str, Inventory],
        flows: Mapping[str, Flow],
        constraints: Mapping[str, Constraint] | None = None,
        terminal: Sequence[Worth] = (),
        details: Callable[..., Mapping[str, ArrayLike]] | None = None,
    ) -> None:
        steps, constraints = count("steps", steps), {} if constraints is None else constraints
        _check_parts("inventories", inventories, Inventory)
        _check_parts("flows", flows, Flow)
        _check_parts("constraints", constraints, Constraint, may_be_empty=True)
        for name in inventories.keys() & flows.keys():
            raise ValueError(f"{name!r} names both an inventory and a flow. Rename one.")
        for name, inventory in inventories.items():
            capacity = number(f"{name}.capacity", inventory.capacity, 0, strict=True)
            number(f"{name}.start", inventory.start, 0, capacity)
        stage = Stage(inventories, flows, constraints, steps)
        set_frozen(self, stage=stage, ending=_ending(inventories, terminal))
        super().__init__(
            steps=steps,
            process=process,
            controls=Continuous(self._low, self._high, linear=_is_affine(stage), names=stage.flows),
            transition=self._transition,
            reward=self._reward,
            terminal=self._terminal,
            capacity=stage.capacity,
            start_inventory=stage.starts,
            band=_band(stage),
            inventory_names=stage.inventories,
            details=details,
            additive=_is_additive(stage),
        )
        for step in (0, steps):  # so that a mistake in a function shows at once
            self.stage_at(step).numbers(step, process.start[None])
        largest = UNIT_RANGE * stage.usual_amount(process.start)
        for own in (stage, self.ending):
            own.units = own.units.clip(max=largest)

    def stage_at(self, step: int) -> Stage:
        return self.stage if step < self.steps else self.ending

    @property
    def beyond_a_grid(self) -> str:
        """Why no solver but `Cuts` can take it, if that is so."""
        stage, flows = self.stage, len(self.stage.flows)
        for place in stage.inflows.functions:
            return f"the inflow of {stage.inventories[place]!r} depends on the factors"
        least, most = stage.ends
        low, high = stage.low.fixed[:, :flows], stage.high.fixed[:, :flows]
        endless = np.isinf(np.maximum(low, least)) | np.isinf(np.minimum(high, most))
        for flow in np.flatnonzero(endless.any(axis=0)):
            return f"the flow {stage.flows[flow]!r} has no limit"
        for name in stage.equalities:
            return f"the constraint {name!r} is an equality"
        return ""

    def fingerprint(self, states: StateBatch) -> dict[str, Array]:
        """Return every step's numbers on two fixed paths, by which a policy file recognises it."""
        stage = self.stage
        x = self.process.simulate(self.steps, PROBE_PATHS, stream(0, Purpose.PROBE))
        numbers = [stage.numbers(n, x[n]) for n in range(self.steps)]
        return {
            "transitions": np.append(stage.matrix(0), stage.retained),
            "rewards": np.array([np.column_stack([own.prices, own.constant]) for own in numbers]),
            "limits and inflows": np.array([[own.low, own.high] for own in numbers]),
            "exclusions": stage.pairs.astype(float),
        }

    def _check_declared_structure(self) -> None:
        """They follow from the parts."""

    # What follows makes it a `Problem` like any other.

    def _box(self, step: int, factors: Array) -> list[Array]:
        if reason := self.beyond_a_grid:
            raise ValueError(
                f"Only rlmc.Cuts can solve this problem, since {reason}. Use it, or leave the "
                "choice of solver to rlmc.solve(problem)."
            )
        return self.stage.flow_limits(step, factors)

    def _low(self, step: int, factors: Array, inventory: Array) -> Array:
        return self._box(step, factors)[0]

    def _high(self, step: int, factors: Array, inventory: Array) -> Array:
        return self._box(step, factors)[1]

    def _transition(self, step: int, inventory: Array, amounts: Array) -> Array:
        stage = self.stage
        return stage.retained[step] * inventory + stage.inflows.fixed[step] + amounts @ stage.moves

    def _reward(self, step: int, factors: Array, inventory: Array, amounts: Array) -> Array:
        stage, terms = self.stage, np.hstack([inventory, amounts])
        low, high = (side[:, len(stage.flows) :] for side in stage.limits(step, factors))
        sums, rounding = terms @ stage.terms.T, ROUNDING * np.abs(terms) @ np.abs(stage.terms.T)
        allowed = np.all((low - rounding <= sums) & (sums <= high + rounding), axis=1)
        allowed &= ~stage.clashes(amounts).any(axis=1)
        return np.where(allowed, stage.reward(step, factors, amounts), -np.inf)

    def _terminal(self, factors: Array, inventory: Array) -> Array:
        amounts = inventory @ self.ending.terms[:, : len(self.capacity)].T
        return self.ending.reward(self.steps, factors, amounts)


def _check_parts(name: str, given: object, kind: type, may_be_empty: bool = False) -> None:
    is_named = isinstance(given, Mapping) and all(
        isinstance(key, str) and isinstance(part, kind) for key, part in given.items()
    )
    if not is_named or not (given or may_be_empty):
        raise TypeError(
            f"{name} must map one or more names to an rlmc.{kind.__name__}, got {given!r:.80}."
        )


def _ending(inventories: Mapping[str, Inventory], terminal: Sequence[Worth]) -> Stage:
    """Each worth is a flow, tied to the inventories that make it up."""
    if not isinstance(terminal, Sequence) or not all(isinstance(w, Worth) for w in terminal):
        raise TypeError(f"terminal must be a list of rlmc.Worth, got {terminal!r:.80}.")
    worths = {f"terminal[{place}]": worth for place, worth in enumerate(terminal)}
    ending = Stage(
        {name: Inventory(inventory.capacity) for name, inventory in inventories.items()},
        {name: Flow(price=w.price, low=-np.inf, curve=w.curve) for name, w in worths.items()},
        {f"{name} ": Constraint({**w.terms, name: -1}, equals=0) for name, w in worths.items()},
        steps=1,
    )
    reach = ending.terms[:, : len(inventories)] * ending.capacity
    least, most, (first, last) = reach.clip(max=0).sum(1), reach.clip(min=0).sum(1), ending.ends
    rounding = ROUNDING * (most - least)
    for k in np.flatnonzero((first > least + rounding) | (last < most - rounding)):
        raise ValueError(
            f"The curve of terminal[{k}] runs from {first[k]:g} to {last[k]:g}, and the "
            f"inventories can make from {least[k]:g} to {most[k]:g}. Extend it."
        )
    return ending


def _band(stage: Stage) -> Array | None:
    wrong = (stage.lowest < 0) | (stage.lowest > stage.highest)
    for step, place in np.argwhere(wrong):
        raise ValueError(
            f"After step {step}, {stage.inventories[place]!r} must hold at least "
            f"{stage.lowest[step, place]:g} and at most {stage.highest[step, place]:g}. Correct "
            "its minimum or its maximum, which lie between 0 and its capacity."
        )
    if not stage.lowest.any() and (stage.highest == stage.capacity).all():
        return None
    at_first = [[0 * stage.capacity, stage.capacity]]
    return np.concatenate([at_first, np.stack([stage.lowest, stage.highest], axis=1)])


def _is_affine(stage: Stage) -> bool:
    has_curves = len(stage.segments.flow) > len(stage.flows)
    return not (has_curves or stage.constraints or len(stage.pairs))


def _is_additive(stage: Stage) -> bool:
    return bool((stage.retained == 1).all()) and not stage.terms[:, stage.held].any()
