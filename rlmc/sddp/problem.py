"""A multistage stochastic linear programme, whose value is concave in the inventories.

    maximise  E[ Σₙ Σ price × curve(flow) + terminal rewards ],
    next inventories = retained × inventories + inflows + moves · flows,

where the flows satisfy linear constraints. Prices, inflows and limits may depend on the factors.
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
from rlmc.sddp.units import set_units
from rlmc.support.arrays import Array
from rlmc.support.checks import count, number, set_frozen
from rlmc.support.streams import Purpose, stream
from rlmc.support.tolerances import ROUNDING

# The number of paths in a fingerprint. Saved policies depend on it, so it must not change.
FINGERPRINT_PATHS = 2


class LinearProblem(Problem):
    """A multistage stochastic linear programme: several inventories with continuous flows.

    `Cuts` solves it by SDDP, without an inventory grid. The other solvers accept it too, unless
    `beyond_a_grid` gives a reason. The controls are the flows, in the order given.

    Args:
        steps: the number of decisions N.
        process: the factors. `Cuts` needs a `MarkovChain` or an `Autoregression`.
        inventories, flows, constraints: mappings from names to an `Inventory`, a `Flow` and a
            `Constraint` respectively.
        terminal: the rewards for the inventories that are left after the last step.
        details: as for `Problem`.
    """

    stage: Stage  # steps 0 to N - 1
    ending: Stage  # the terminal reward, written as step N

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
        steps = count("steps", steps)
        constraints = {} if constraints is None else constraints
        _check_parts("inventories", inventories, Inventory)
        _check_parts("flows", flows, Flow)
        _check_parts("constraints", constraints, Constraint, may_be_empty=True)
        if shared := inventories.keys() & flows.keys():
            raise ValueError(f"{min(shared)!r} names both an inventory and a flow. Rename one.")
        for name, inventory in inventories.items():
            capacity = number(f"{name}.capacity", inventory.capacity, 0, strict=True)
            number(f"{name}.start", inventory.start, 0, capacity)
        stage = Stage(inventories, flows, constraints, steps)
        set_frozen(self, stage=stage, ending=_terminal_stage(inventories, terminal))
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
        for step in (0, steps):  # call the user's functions, so that a mistake shows at once
            self.stage_at(step).programmes(step, process.start[None])
        set_units(stage, self.ending, process, steps)

    def stage_at(self, step: int) -> Stage:
        """Return the stage that describes a step. Step N is the terminal reward."""
        return self.stage if step < self.steps else self.ending

    @property
    def beyond_a_grid(self) -> str:
        """The reason why only `Cuts` can solve this problem, or "" if other solvers can too."""
        stage, flows = self.stage, len(self.stage.flows)
        if stage.inflows.functions:
            name = stage.inventories[min(stage.inflows.functions)]
            return f"the inflow of {name!r} depends on the factors"
        low = np.maximum(stage.low.fixed[:, :flows], stage.curve_low)
        high = np.minimum(stage.high.fixed[:, :flows], stage.curve_high)
        is_unbounded = (np.isinf(low) | np.isinf(high)).any(axis=0)
        if is_unbounded.any():
            return f"the flow {stage.flows[is_unbounded.argmax()]!r} has no limit"
        if stage.equalities:
            return f"the constraint {stage.equalities[0]!r} is an equality"
        return ""

    @property
    def has_idle_capacity(self) -> bool:
        """Whether the inflows and the flows' limits keep some inventory below half its capacity."""
        stage, flows = self.stage, len(self.stage.flows)
        low = np.maximum(stage.low.extremes()[0, :flows], stage.curve_low)
        high = np.minimum(stage.high.extremes()[1, :flows], stage.curve_high)
        filling = np.select([stage.moves > 0, stage.moves < 0], [high[:, None], low[:, None]])
        most_added = (filling * stage.moves).sum(axis=0) + stage.inflows.extremes()[1]
        most = stage.starts + self.steps * most_added.clip(0)
        return bool((2 * most < stage.capacity).any())

    def fingerprint(self, states: StateBatch) -> dict[str, Array]:
        """Return the numbers by which a policy file recognises this problem.

        They are those of every step's programme, on fixed paths of the factors.
        """
        stage = self.stage
        x = self.process.simulate(self.steps, FINGERPRINT_PATHS, stream(0, Purpose.PROBE))
        by_step = [stage.programmes(n, x[n], as_stated=True) for n in range(self.steps)]
        return {
            "transitions": np.append(stage.matrix(0), stage.retained),
            "rewards": np.array([np.column_stack([p.objective, p.constant]) for p in by_step]),
            "limits and inflows": np.array([[p.lower_bounds, p.upper_bounds] for p in by_step]),
            "exclusions": stage.exclusive_pairs.astype(float),
        }

    def _check_declared_structure(self) -> None:
        """Skip the check of the declared structure, which is derived from the parts."""

    # The functions below make this an ordinary `Problem`, for the solvers other than `Cuts`.

    def _control_limits(self, step: int, factors: Array) -> tuple[Array, Array]:
        if reason := self.beyond_a_grid:
            raise ValueError(
                f"Only rlmc.Cuts can solve this problem, since {reason}. Use rlmc.Cuts(), or leave "
                "the choice of solver to rlmc.solve(problem)."
            )
        return self.stage.flow_limits(step, factors)

    def _low(self, step: int, factors: Array, inventory: Array) -> Array:
        return self._control_limits(step, factors)[0]

    def _high(self, step: int, factors: Array, inventory: Array) -> Array:
        return self._control_limits(step, factors)[1]

    def _transition(self, step: int, inventory: Array, amounts: Array) -> Array:
        stage = self.stage
        return stage.retained[step] * inventory + stage.inflows.fixed[step] + amounts @ stage.moves

    def _reward(self, step: int, factors: Array, inventory: Array, amounts: Array) -> Array:
        """Return the reward, or -inf where the flows break a constraint or an exclusion."""
        stage, variables = self.stage, np.hstack([inventory, amounts])
        low, high = (side[:, len(stage.flows) :] for side in stage.limits(step, factors))
        sums = variables @ stage.terms.T
        rounding = ROUNDING * np.abs(variables) @ np.abs(stage.terms.T)
        allowed = np.all((low - rounding <= sums) & (sums <= high + rounding), axis=1)
        allowed &= ~stage.broken_exclusions(amounts).any(axis=1)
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


def _terminal_stage(inventories: Mapping[str, Inventory], terminal: Sequence[Worth]) -> Stage:
    """Return the stage of step N, whose reward is the terminal reward.

    Each `Worth` becomes a flow, which a constraint sets equal to its sum of the inventories.
    """
    if not isinstance(terminal, Sequence) or not all(isinstance(w, Worth) for w in terminal):
        raise TypeError(f"terminal must be a list of rlmc.Worth, got {terminal!r:.80}.")
    flows, constraints = {}, {}
    for k, worth in enumerate(terminal):
        name = f"terminal[{k}]"
        flows[name] = Flow(price=worth.price, low=-np.inf, curve=worth.curve)
        # The space makes the constraint's name differ from the flow's, yet read alike in messages.
        constraints[f"{name} "] = Constraint({**worth.terms, name: -1}, equals=0)
    unchanging = {name: Inventory(own.capacity) for name, own in inventories.items()}
    stage = Stage(unchanging, flows, constraints, steps=1)
    _check_terminal_curves(stage)
    return stage


def _check_terminal_curves(stage: Stage) -> None:
    """Raise an error unless each curve spans every sum that the final inventories can make."""
    when_full = stage.terms[:, stage.incoming] * stage.capacity
    least, most = when_full.clip(max=0).sum(axis=1), when_full.clip(min=0).sum(axis=1)
    rounding = ROUNDING * (most - least)
    too_short = (stage.curve_low > least + rounding) | (stage.curve_high < most - rounding)
    if too_short.any():
        k = too_short.argmax()
        raise ValueError(
            f"The curve of terminal[{k}] runs from {stage.curve_low[k]:g} to "
            f"{stage.curve_high[k]:g}, but its sum of the inventories can be anywhere from "
            f"{least[k]:g} to {most[k]:g}. Extend it."
        )


def _band(stage: Stage) -> Array | None:
    """Return the inventory limits (steps + 1, 2, q), or None if they are just 0 and capacity."""
    is_wrong = (stage.lowest < 0) | (stage.lowest > stage.highest)
    if is_wrong.any():
        step, k = np.argwhere(is_wrong)[0]
        raise ValueError(
            f"After step {step}, {stage.inventories[k]!r} must hold at least "
            f"{stage.lowest[step, k]:g} and at most {stage.highest[step, k]:g}. Correct its "
            "minimum or its maximum, so that 0 <= minimum <= maximum and minimum <= capacity."
        )
    if not stage.lowest.any() and (stage.highest == stage.capacity).all():
        return None
    at_the_start = [[np.zeros(len(stage.capacity)), stage.capacity]]
    return np.concatenate([at_the_start, np.stack([stage.lowest, stage.highest], axis=1)])


def _is_affine(stage: Stage) -> bool:
    """Whether the reward is affine in the flows, everywhere within their limits."""
    has_kinks = len(stage.segments.flow) > len(stage.flows)
    return not (has_kinks or stage.constraints or len(stage.exclusive_pairs))


def _is_additive(stage: Stage) -> bool:
    """Whether the reward, the constraints and the change in inventory ignore the inventory."""
    return bool((stage.retained == 1).all()) and not stage.terms[:, stage.incoming].any()
