"""`max_cycles`: a limit on the throughput, the total inventory withdrawn, on every path.

Part of the remaining throughput is *owed*: later limits, such as an empty end, will force it out of
the store. The rest is *spare*, and becomes the problem's second inventory, `spare_allowance`.

Tracking only the spare part makes the feasible set a box. From any state in the box, a store that
trades only when it is forced to meets every limit.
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
from rlmc.support.tolerances import NEGLIGIBLE, ROUNDING
from rlmc.support.warnings import AccuracyWarning

# Every inventory needs a positive capacity. If no throughput is spare, the second inventory gets
# this share of the store's capacity.
LEAST_SPARE = NEGLIGIBLE
# The search for the shadow price usually converges in a few plans. It stops after this many.
MOST_PLANS = 60


@dataclass(frozen=True, eq=False)
class Allowance:
    """A store's limit on its throughput.

    If the inventory is I as step n begins, the owed throughput is fixed[n] + (I - free_up_to[n])⁺.

    Attributes:
        store: the store, with its limits narrowed to the feasible set.
        total: the throughput allowed over all the steps, in units of inventory.
        fixed: (steps + 1,), the throughput that is owed even from the lowest inventory.
        free_up_to: (steps + 1,), the inventory above which every further unit is owed too.
    """

    store: Store
    total: float
    fixed: Array
    free_up_to: Array

    @classmethod
    def of(cls, store: Store) -> "Allowance | None":
        """Return the store's limit, or None if it has none or is too slow ever to reach it."""
        if store.terms.max_cycles is None:
            return None
        total = store.terms.max_cycles * store.terms.capacity
        if total >= -store.selling.gain * store.selling.fastest.sum():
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
        """Return the throughput that the limits from `step` on will force, holding `held`.

        Self-discharge is ignored, so this overestimates it for a store that has any.
        """
        return self.fixed[step] + np.maximum(held - self.free_up_to[step], 0.0)

    def _check(self) -> None:
        """Refuse a limit that cannot be met, and warn if the owed throughput is overestimated."""
        store = self.store
        if (owed := self.owed(0, store.terms.start)) > self.total + ROUNDING * store.capacity:
            raise ValueError(
                f"store.max_cycles: {store.terms.max_cycles:g} cannot be met, since the limits and "
                f"the end force {owed:g} out of the store. Allow {owed / store.terms.capacity:.4g} "
                "cycles, or loosen them."
            )
        if store.terms.self_discharge and (self.free_up_to < store.highest).any():
            warnings.warn(
                "Under max_cycles, all the inventory that later limits force out of the store "
                "counts towards the cycles, though some of it would self-discharge. The value and "
                "the bound may be a little too low.",
                AccuracyWarning,
                stacklevel=2,
            )

    def added_to(self, single: Problem, landmarks: Array) -> Problem:
        """Return the problem `single` with the spare throughput as a second inventory.

        Args:
            single: the store's problem without the limit, as `Store.problem` returns it.
            landmarks: levels of the first inventory for the solver's grid. There may be none.
        """
        store, controls = self.store, single.controls
        assert isinstance(controls, Continuous)
        spare = max(self.total - self.owed(0, store.terms.start).item(), 0.0)
        # Self-discharge lowers what is owed, so the spare part can grow.
        most_spare = np.full(store.steps + 1, max(spare, LEAST_SPARE * store.capacity))
        if (self.free_up_to < store.highest).any():
            most_spare[1:] += ((1 - store.retained) * store.highest[:-1]).cumsum()
        retained = column_by_step(store.retained)
        # Often every unit held is owed, or none is. A trade then changes the spare throughput by
        # the same amount at every inventory.
        all_owed = bool((self.free_up_to <= store.lowest).all())
        none_owed = bool((self.free_up_to >= store.highest).all())
        is_uniform = all_owed or none_owed

        def transition(step: Step, i: Array, u: Array) -> Array:
            held, after = i[..., 0], np.asarray(single.transition(step, i[..., :1], u))[..., 0]
            if all_owed:
                newly_owed = after - held
            elif none_owed:
                newly_owed = np.zeros_like(after)
            else:
                newly_owed = self.owed(step + 1, after) - self.owed(step, held)
            left = i[..., 1] - np.maximum(-store.stored(u[..., 0]), 0.0) - newly_owed
            return np.stack(np.broadcast_arrays(after, left), axis=-1)

        def last_free_trade(step: Step, x: Array, i: Array) -> Array:
            """Return the trade that ends at `free_up_to`, where the transition has a kink."""
            return store.bought_for(self.free_up_to[step + 1, None] - retained(step) * i[..., :1])

        kinks = controls.kinks if is_uniform else (*controls.kinks, last_free_trade)
        limits = [
            np.column_stack([store.lowest, np.zeros_like(store.lowest)]),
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
            additive=single.additive and is_uniform,
        )

    def best_plan(self, prices: Array, left_over: float) -> StorePlan:
        """Return a plan at known prices that keeps to the limit, found by Lagrangian relaxation.

        Each unit withdrawn is charged a shadow price. The search finds the price at which a plan
        that is over the limit ties with one that is under it. A mix of those two plans meets the
        limit exactly. The mix is optimal unless ratchets, or losses at negative prices, make the
        problem non-convex. If the mix then breaks a rate or earns less, the plan under the limit is
        returned. The result's `bound` is the dual bound, so it shows any duality gap.
        """
        store = self.store

        def relaxed(shadow_price: float) -> StorePlan:
            found = best_plan(store.with_shadow_price(shadow_price), prices, left_over)
            plan = plan_along(store, found.inventory, prices, left_over)
            return plan._replace(bound=found.value + shadow_price * self.total)

        over, under = relaxed(0.0), plan_along(store, self._when_forced(), prices, left_over)
        if self._excess(over) <= 0:
            return over
        for _ in range(MOST_PLANS):
            # At this shadow price the two plans have the same relaxed value, `tie`.
            shadow_price = (over.value - under.value) / (self._excess(over) - self._excess(under))
            tie = under.value - shadow_price * self._excess(under)
            plan = relaxed(max(shadow_price, 0.0))
            if plan.bound <= tie + ROUNDING * abs(tie):
                break  # no other plan does better at this price
            if self._excess(plan) > 0:
                over = plan
            else:
                under = plan
        share = -self._excess(under) / (self._excess(over) - self._excess(under))
        mix = under.inventory + share * (over.inventory - under.inventory)
        mixed = plan_along(store, mix, prices, left_over)
        best = mixed if self._keeps_to_the_rates(mixed) and mixed.value > under.value else under
        return best._replace(bound=max(plan.bound, best.value))

    def _when_forced(self) -> Array:
        """Return the inventories, (steps + 1,), of a store that trades only to meet its limits."""
        store, held = self.store, [self.store.terms.start]
        for step, retained in enumerate(store.retained, start=1):
            held.append(np.clip(retained * held[-1], store.lowest[step], store.highest[step]))
        return np.array(held)

    def _excess(self, plan: StorePlan) -> float:
        """Return the plan's throughput less the limit. An excess within rounding counts as 0."""
        withdrawn = -self.store.stored(plan.bought.clip(max=0)).sum()
        excess = float(withdrawn - self.total)
        return 0.0 if 0 < excess < ROUNDING * self.store.capacity else excess

    def _keeps_to_the_rates(self, plan: StorePlan) -> bool:
        store, steps, held = self.store, np.arange(self.store.steps), plan.inventory[:-1]
        least, most = -store.selling.most(steps, held), store.buying.most(steps, held)
        return bool(
            np.abs(plan.bought.clip(least, most) - plan.bought).max() <= ROUNDING * store.capacity
        )
