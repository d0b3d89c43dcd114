"""`max_cycles`: a limit on the inventory that leaves the store, on every path.

What is left of that allowance is a second inventory. Some of it is already owed to later limits,
such as an empty end, and the rest is spare. Counting the spare part alone keeps the two within a
box: from anywhere in it, trading only when forced meets every limit.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from rlmc.problems.calls import Step
from rlmc.problems.controls import Continuous
from rlmc.problems.problem import Problem
from rlmc.storage.model.asset import Store, column_by_step
from rlmc.storage.model.planner import StorePlan, best_plan, plan_along
from rlmc.support.arrays import Array
from rlmc.support.tolerances import ROUNDING
from rlmc.support.warnings import AccuracyWarning

# An inventory needs some size, even if nothing is spare: this share of the store's.
LEAST_SPARE = 1e-6
# The search for the allowance's price stops within this share of the value, or after so many plans.
TOLERANCE, MOST_PLANS = 1e-9, 60


@dataclass(frozen=True, eq=False)
class Allowance:
    """From an inventory I as a step begins, fixed + (I - free_up_to)⁺ must still leave it."""

    store: Store
    total: float
    fixed: Array  # (steps + 1,)
    free_up_to: Array

    @classmethod
    def of(cls, store: Store) -> "Allowance | None":
        """None if the store has no such limit, or could never reach it."""
        cycles, selling = store.terms.max_cycles, store.selling
        fastest = np.minimum(selling.caps, selling.rates.max(axis=1)[selling.table])
        if (
            cycles is None
            or (total := cycles * store.terms.capacity) >= -selling.gain * fastest.sum()
        ):
            return None
        fixed, free_up_to = np.zeros(store.steps + 1), store.highest.copy()
        for step in reversed(range(store.steps)):
            later = free_up_to[step + 1]
            fixed[step] = fixed[step + 1] + max(store.lowest[step] - later, 0.0)
            free_up_to[step] = np.clip(later, store.lowest[step], store.highest[step])
        allowance = cls(store, total, fixed, free_up_to)
        allowance._check()
        return allowance

    def owed(self, step: Step, held: Array | float) -> Array:
        return self.fixed[step] + np.maximum(held - self.free_up_to[step], 0.0)

    def _check(self) -> None:
        store = self.store
        if (owed := self.owed(0, store.terms.start)) > self.total + ROUNDING * store.capacity:
            raise ValueError(
                f"store.max_cycles: {store.terms.max_cycles:g} cannot be met, since the limits and "
                f"the end force {owed:g} out of the store. Allow {owed / store.terms.capacity:.4g} "
                "cycles, or loosen them."
            )
        if store.terms.self_discharge and (self.free_up_to < store.highest).any():
            warnings.warn(
                "Under max_cycles, all that later limits force out of the store counts as owed, "
                "though some of it would self-discharge. The value and the bound may be a little "
                "too low.",
                AccuracyWarning,
                stacklevel=2,
            )

    def added_to(self, single: Problem, landmarks: Array) -> Problem:
        """The store's own problem, with the spare allowance beside its inventory."""
        store, controls = self.store, single.controls
        assert isinstance(controls, Continuous)
        spare = max(self.total - self.owed(0, store.terms.start).item(), 0.0)
        # Self-discharge lowers what is owed, so the spare part can grow.
        growth = np.append(0.0, (1 - store.retained) * store.highest[:-1]).cumsum()
        may_grow = (self.free_up_to < store.highest).any()
        most_spare = max(spare, LEAST_SPARE * store.capacity) + growth * may_grow
        retained = column_by_step(store.retained)
        # Often every unit held is owed, or none is. The spare part then moves alike at all levels.
        all_owed, none_owed = (
            (self.free_up_to <= store.lowest).all(),
            (self.free_up_to >= store.highest).all(),
        )
        is_plain = all_owed or none_owed

        def transition(step: Step, i: Array, u: Array) -> Array:
            held, after = i[..., 0], np.asarray(single.transition(step, i[..., :1], u))[..., 0]
            if is_plain:
                newly_owed = (after - held) * all_owed
            else:
                newly_owed = self.owed(step + 1, after) - self.owed(step, held)
            left = i[..., 1] - np.maximum(-store.stored(u[..., 0]), 0.0) - newly_owed
            return np.stack(np.broadcast_arrays(after, left), axis=-1)

        def last_free_trade(step: Step, x: Array, i: Array) -> Array:
            return store.bought_for(self.free_up_to[step + 1, None] - retained(step) * i[..., :1])

        kinks = controls.kinks if is_plain else (*controls.kinks, last_free_trade)
        limits = [
            np.column_stack([store.lowest, 0 * store.lowest]),
            np.column_stack([store.highest, most_spare]),
        ]
        return replace(
            single,
            controls=Continuous(
                controls.low, controls.high, linear=True, kinks=kinks, names=controls.names
            ),
            transition=transition,
            capacity=np.array([store.capacity, most_spare[-1]]),
            start_inventory=np.array([store.terms.start, spare]),
            band=np.stack(limits, axis=1),
            inventory_names=("inventory", "spare_allowance"),
            landmarks=landmarks if len(landmarks) else None,
            additive=single.additive and bool(is_plain),
        )

    def best_plan(self, prices: Array, left_over: float) -> StorePlan:
        """By charging a toll on what leaves, at which the plans on either side of the limit tie.

        A mix of those two then meets it exactly. That is the optimum unless ratchets or losses at
        negative prices make the problem non-convex, and `StorePlan.bound` says how far off it can be.
        """
        store = self.store

        def at_toll(toll: float) -> StorePlan:
            found = best_plan(store.with_toll(toll), prices, left_over)
            plan = plan_along(store, found.inventory, prices, left_over)
            return plan._replace(bound=found.value + toll * self.total)

        over, under = at_toll(0.0), plan_along(store, self._when_forced(), prices, left_over)
        if self._excess(over) <= 0:
            return over
        for _ in range(MOST_PLANS):
            toll = (over.value - under.value) / (self._excess(over) - self._excess(under))
            plan, tie = at_toll(max(toll, 0.0)), under.value - toll * self._excess(under)
            if plan.bound <= tie + TOLERANCE * abs(tie):
                break
            over, under = (plan, under) if self._excess(plan) > 0 else (over, plan)
        share = -self._excess(under) / (self._excess(over) - self._excess(under))
        mix = under.inventory + share * (over.inventory - under.inventory)
        mixed = plan_along(store, mix, prices, left_over)
        best = mixed if self._keeps_to_the_rates(mixed) and mixed.value > under.value else under
        return best._replace(bound=max(plan.bound, best.value))

    def _when_forced(self) -> Array:
        store, held = self.store, [self.store.terms.start]
        for step, retained in enumerate(store.retained, start=1):
            held.append(np.clip(retained * held[-1], store.lowest[step], store.highest[step]))
        return np.array(held)

    def _excess(self, plan: StorePlan) -> float:
        withdrawn = -self.store.stored(plan.bought.clip(max=0)).sum()
        excess = float(withdrawn - self.total)
        return 0.0 if 0 < excess < ROUNDING * self.store.capacity else excess

    def _keeps_to_the_rates(self, plan: StorePlan) -> bool:
        store, steps, held = self.store, np.arange(self.store.steps), plan.inventory[:-1]
        least, most = -store.selling.most(steps, held), store.buying.most(steps, held)
        return bool(
            np.abs(plan.bought.clip(least, most) - plan.bought).max() <= ROUNDING * store.capacity
        )
