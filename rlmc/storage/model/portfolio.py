"""Several stores that trade at one price, as a linear problem: a battery fleet, or a valley.

Each store has the flow "sold", and "bought" if it can ever buy. A reservoir also has "spilled".
Water that a reservoir sells or spills reaches the reservoir below it, if any, in the same step.
Water that it buys is pumped up from that lower reservoir.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import numpy as np

from rlmc.problems.problem import Recipe
from rlmc.readers.dates import written
from rlmc.sddp.parts import Constraint, Flow, Inventory, Parameter, Worth
from rlmc.sddp.problem import LinearProblem
from rlmc.storage.cases.calendar import Dates
from rlmc.storage.cases.case import Case, Factor, Loading, Price
from rlmc.storage.cases.case_errors import validated
from rlmc.storage.cases.terms import Member
from rlmc.storage.model.asset import Store
from rlmc.storage.model.prices import FactorPrices
from rlmc.storage.model.rates import Direction
from rlmc.storage.model.schedule import in_the_market, on_dates
from rlmc.support.arrays import Array
from rlmc.support.deadline import TooSlow
from rlmc.support.tolerances import ROUNDING

# The largest standard deviation of an inflow's logarithm. Beyond it, most of the mean inflow comes
# from floods that are too rare to be simulated.
MOST_DEVIATION = 2

# The spot prices (M,) at a step, from the factors (M, p).
SpotPrice = Callable[[int, Array], Array]


class Portfolio:
    """A case with several stores, built from the sections of a case file.

    Attributes:
        dates: when the steps begin.
        prices: the model of the spot price. If inflows are random, its last factor drives them.
        members: by name, each store's terms as the case states them.
        stores: by name, each store's rates, costs and limits by step.
        problem: all the stores as one linear problem, for the SDDP solver `Cuts`.
    """

    def __init__(self, sections: Mapping[str, object]) -> None:
        self._case = case = validated(sections)
        assert case.stores
        if case.price.paths is not None:
            raise ValueError(
                "price.paths: several stores need a law for the prices. Give forward and factors."
            )
        self.dates = Dates.of(case.calendar)
        self.prices = FactorPrices(_with_inflow_factor(case), self.dates)
        self.members = {member.name: member for member in case.stores}
        self.stores = {name: self._store(member) for name, member in self.members.items()}
        self._inflow_variance = self._checked_inflow_variance()
        arguments = case.model_dump(mode="json", exclude_defaults=True)
        self.problem = self._problem(certain=False).made_by(Recipe("storage", arguments))

    def at_the_forwards(self) -> LinearProblem:
        """Return the deterministic problem with the forward prices and the mean inflows."""
        return self._problem(certain=True)

    @contextmanager
    def naming_dates(self) -> Iterator[None]:
        """Add the date to any `ValueError` raised in this context that names a step."""

        def with_date(step: re.Match[str]) -> str:
            return f"{step[0]} ({written(self.dates.all[int(step[1])])})"

        try:
            yield
        except TooSlow:
            raise
        except ValueError as error:
            raise ValueError(re.sub(r"\bstep (\d+)", with_date, str(error))) from None

    def is_reservoir(self, name: str) -> bool:
        """Return whether the store has an inflow, a `spill_cost`, or a store above or below it."""
        own, members = self.members[name], self.members.values()
        is_fed = own.inflow is not None or any(other.into == name for other in members)
        return is_fed or own.into is not None or own.spill_cost is not None

    @property
    def _price_may_be_negative(self) -> bool:
        price = self._case.price
        return self.prices.forward.min() < 0 or (price.model == "additive" and bool(price.factors))

    def _store(self, member: Member) -> Store:
        try:
            return in_the_market(on_dates(member, self.dates), self._case, self.dates)
        except ValueError as error:
            raise ValueError(f"stores, {member.name}: {error}") from None

    def _checked_inflow_variance(self) -> Array:
        """Return the variance of the inflows' factor, (steps + 1,). Refuse it if too large."""
        variance = self.prices.process.moments(len(self.dates.all) - 1).covariances[:, -1, -1]
        if self._case.inflows and variance.max() > MOST_DEVIATION**2:
            raise ValueError(
                "inflows: their logarithm reaches a standard deviation of "
                f"{variance.max() ** 0.5:.1f}, which is beyond what simulation can value "
                f"({MOST_DEVIATION}). Volatility is a yearly fraction: write 30% as 0.3."
            )
        return variance

    def _problem(self, certain: bool) -> LinearProblem:
        """Build the linear problem. If `certain`, prices and inflows are fixed at their means."""

        def spot(step: int, x: Array) -> Array:
            if certain:
                return np.full(len(x), self.prices.forward[step])
            return self.prices.spot(step, x)

        flows: dict[str, Flow] = {}
        inventories, constraints, terminal = {}, self._shared_limit(), []
        for name, store in self.stores.items():
            inventories[name] = self._inventory(name, certain)
            if (cycles := store.terms.max_cycles) is not None:
                allowed = cycles * store.terms.capacity
                inventories[f"{name} allowance"] = Inventory(allowed or 1.0, start=allowed)
            flows |= self._flows(name, spot)
            for flow, direction in (("bought", store.buying), ("sold", store.selling)):
                constraints |= _ratchets(name, flow, direction, store.terms.capacity)
            if f"{name} bought" in flows and self._price_may_be_negative:
                constraints |= _combined_rate(name, store)
            if store.terms.end == "spot":
                terminal.append(Worth({name: 1}, price=partial(_left_over, store, spot)))
        return LinearProblem(
            steps=len(self.dates.all) - 1,
            process=self.prices.process,
            inventories=inventories,
            flows=flows,
            constraints=constraints,
            terminal=terminal,
            details=lambda step, x, held, amounts: {"spot": spot(step, x)},
        )

    def _inventory(self, name: str, certain: bool) -> Inventory:
        store, member = self.stores[name], self.members[name]
        lowest, highest = store.lowest[1:].copy(), store.highest[1:].copy()
        if (end := member.end_level) is not None:
            lowest[-1], highest[-1] = max(lowest[-1], end), min(highest[-1], end)
        if self.dates.waits:  # the limits do not apply while waiting for the first step
            lowest[0], highest[0] = 0.0, member.capacity
        means = np.zeros(store.steps)
        if member.inflow is not None:
            place = f"stores, {name}: inflow"
            means[int(self.dates.waits) :] = self.dates.means(
                member.inflow, place, lasts=True, what="inflow"
            )

        def random(step: int, x: Array) -> Array:
            return means[step] * np.exp(x[:, -1] - self._inflow_variance[step] / 2)

        is_random = self._case.inflows and means.any() and not certain
        inflow: Parameter = random if is_random else means
        return Inventory(
            member.capacity,
            start=member.start,
            inflow=inflow,
            retained=store.retained,
            minimum=lowest,
            maximum=highest,
        )

    def _flows(self, name: str, spot: SpotPrice) -> dict[str, Flow]:
        """Return a store's flows by name. Only a store that can ever buy has the flow "bought"."""
        store, member = self.stores[name], self.members[name]

        def received(step: int, x: Array) -> Array:
            return store.margins(step, spot(step, x)).received

        def minus_paid(step: int, x: Array) -> Array:
            return -store.margins(step, spot(step, x)).paid

        def moving(amount: float) -> dict[str, float]:
            """Return the changes in inventory if this store gains `amount` from the one below."""
            return {name: amount} | ({member.into: -amount} if member.into else {})

        selling = moving(store.selling.gain)
        if member.max_cycles is not None:
            selling[f"{name} allowance"] = store.selling.gain
        sold = Flow(selling, price=received, high=store.selling.fastest)
        flows = {f"{name} sold": sold}
        if store.buying.fastest.any():
            flows[f"{name} bought"] = Flow(
                moving(store.buying.gain),
                price=minus_paid,
                high=store.buying.fastest,
                excludes=f"{name} sold",
            )
        if self.is_reservoir(name):
            cost = (member.spill_cost or 0.0) * store.discounts.on_the_day[:-1]
            waits = np.arange(store.steps) < self.dates.waits
            flows[f"{name} spilled"] = Flow(
                moving(-1), price=-cost, high=np.where(waits, 0, np.inf)
            )
        return flows

    def _shared_limit(self) -> dict[str, Constraint]:
        """Return the constraint on the net trade of all the stores, if the case has one."""
        limit = self._case.limit
        if limit is None or (limit.buy is None and limit.sell is None):
            return {}
        net = {f"{name} sold": -1.0 for name in self.stores}
        for name, store in self.stores.items():
            if store.buying.fastest.any():
                net[f"{name} bought"] = 1.0
        buy, sell = (np.inf if side is None else side for side in (limit.buy, limit.sell))
        return {"the shared limit": Constraint(net, low=-sell, high=buy)}


def _with_inflow_factor(case: Case) -> Price:
    """Return the case's price section, with one more factor if the inflows are random.

    That factor comes last, and has a loading of zero. It is linked to the price only by its
    correlation.
    """
    price, inflows = case.price, case.inflows
    if inflows is None:
        return price
    size = len(price.factors)
    matrix = np.eye(size + 1)
    if size:
        matrix[:size, :size] = price.correlation or np.eye(size)
        matrix[size, :size] = matrix[:size, size] = inflows.correlation * matrix[0, :size]
    elif inflows.correlation:
        raise ValueError(
            "inflows.correlation is with the price's first factor, but the price has no factors. "
            "Add one under price.factors, or remove the correlation."
        )
    factor = Factor.model_construct(
        reversion=inflows.reversion, volatility=inflows.volatility, loading=Loading()
    )
    changes: dict[str, object] = {
        "factors": [*price.factors, factor],
        "correlation": matrix.tolist(),
    }
    if not size:
        changes["model"] = "additive"  # the price is certain, so its forwards may be negative
    return price.model_copy(update=changes)


def _left_over(store: Store, spot: SpotPrice, step: int, x: Array) -> Array:
    return store.final_sale(spot(step, x))


def _combined_rate(name: str, store: Store) -> dict[str, Constraint]:
    """Return the constraint bought / (most bought) + sold / (most sold) ≤ 1, if the store can sell.

    A policy never buys and sells in one step, so it always meets this constraint. The upper bound
    does allow both at once. Without the constraint it would earn at negative prices, by wasting
    energy at both full rates.
    """
    buy, sell = store.buying.fastest.max(), store.selling.fastest.max()
    if not sell:
        return {}
    terms = {f"{name} bought": sell, f"{name} sold": buy}
    return {f"the rates of {name}": Constraint(terms, high=buy * sell)}


def _ratchets(name: str, flow: str, direction: Direction, capacity: float) -> dict[str, Constraint]:
    """Return the ratchets on one flow as linear constraints, one for each sloping segment.

    A concave piecewise-linear rate is the minimum of its segments' lines. Other rates are refused.
    """
    found: dict[str, Constraint] = {}
    levels = direction.levels
    for table, rates in enumerate(direction.rates):
        applies = (direction.table == table) & (direction.fastest > 0)
        if not (np.ptp(rates) and applies.any()):
            continue
        slopes = np.diff(rates) / np.diff(levels)
        rises = np.diff(slopes) > ROUNDING * np.abs(slopes).max()
        if rises.any():
            level = levels[rises.argmax() + 1]
            raise ValueError(
                f"stores, {name}: from step {applies.argmax()}, the most that can be {flow} is not "
                f"concave in the inventory: its slope rises at {level:.6g}. Several stores "
                "need linear ratchets whose slopes never rise, between 0 and the capacity of "
                f"{capacity:g}. Leave out that row, or value this store alone."
            )
        for k in np.flatnonzero(slopes):
            most = np.where(applies, rates[k] - slopes[k] * levels[k], np.inf)
            label = f"the ratchet {len(found) + 1} on {name} {flow}"
            found[label] = Constraint({f"{name} {flow}": 1, name: -slopes[k]}, high=most)
    return found
