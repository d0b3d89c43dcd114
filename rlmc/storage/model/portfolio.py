"""Several stores that trade at one price, as a linear problem: a battery fleet, or a valley.

Each store has the flows "bought" and "sold". A reservoir also has "spilled". What it sells or
spills reaches the one below in the same step, and what it buys is pumped up from there.
"""

import re
from collections.abc import Iterator, Mapping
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
from rlmc.support.tolerances import ROUNDING

# Beyond this deviation of its logarithm, floods too rare to be drawn carry most of an inflow.
MOST_DEVIATION = 2


class Portfolio:
    """Attributes:
    dates, prices: as for one store.
    members, stores: each one's terms by name, as stated and by step.
    problem: all of them, for `Cuts`.
    """

    def __init__(self, sections: Mapping[str, object]) -> None:
        self._case = case = validated(sections)
        assert case.stores
        if case.price.paths is not None:
            raise ValueError(
                "price.paths: several stores need a law for the prices. Give forward and factors."
            )
        self.dates = Dates.of(case.calendar)
        self.prices = FactorPrices(_with_wetness(case), self.dates)
        self.members = {member.name: member for member in case.stores}
        self.stores = {name: self._store(member) for name, member in self.members.items()}
        self._wetness_variance = self._checked_wetness()
        arguments = case.model_dump(mode="json", exclude_defaults=True)
        self.problem = self._problem(certain=False).made_by(Recipe("storage", arguments))

    def at_the_forwards(self) -> LinearProblem:
        """With the forward prices and the mean inflows, whatever the factors."""
        return self._problem(certain=True)

    @contextmanager
    def naming_dates(self) -> Iterator[None]:
        """Within it, an error that names a step names its date too."""

        def with_date(step: re.Match[str]) -> str:
            return f"{step[0]} ({written(self.dates.all[int(step[1])])})"

        try:
            yield
        except ValueError as error:
            raise ValueError(re.sub(r"\bstep (\d+)", with_date, str(error))) from None

    def is_reservoir(self, name: str) -> bool:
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

    def _checked_wetness(self) -> Array:
        variance = self.prices.process.moments(len(self.dates.all) - 1).covariances[:, -1, -1]
        if self._case.inflows and variance.max() > MOST_DEVIATION**2:
            raise ValueError(
                f"inflows: their logarithm reaches a deviation of {variance.max() ** 0.5:.1f}, "
                f"which is beyond what simulation can value ({MOST_DEVIATION}). Volatility is a "
                "yearly fraction: write 30% as 0.3."
            )
        return variance

    def _problem(self, certain: bool) -> LinearProblem:
        def spot(step: int, x: Array) -> Array:
            return self.prices.forward[step] + 0 * x[:, 0] if certain else self.prices.spot(step, x)

        flows: dict[str, Flow] = {}
        inventories, constraints, terminal = {}, dict(self._limit()), []
        for name, store in self.stores.items():
            inventories[name] = self._inventory(name, certain)
            if (cycles := store.terms.max_cycles) is not None:
                allowed = cycles * store.terms.capacity
                inventories[f"{name} allowance"] = Inventory(allowed or 1.0, start=allowed)
            flows |= self._flows(name, partial(_margin, store, spot))
            for flow, direction in (("bought", store.buying), ("sold", store.selling)):
                constraints |= _ratchets(name, flow, direction, store.terms.capacity)
            if f"{name} bought" in flows and self._price_may_be_negative:
                constraints |= _one_way_at_most(name, store)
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
        if self.dates.waits:
            lowest[0], highest[0] = 0.0, member.capacity
        means = np.zeros(store.steps)
        if member.inflow is not None:
            place = f"stores, {name}: inflow"
            means[int(self.dates.waits) :] = self.dates.means(member.inflow, place, True, "inflow")

        def random(step: int, x: Array) -> Array:
            return means[step] * np.exp(x[:, -1] - self._wetness_variance[step] / 2)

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

    def _flows(self, name: str, margin: "partial[Array]") -> dict[str, Flow]:
        store, member = self.stores[name], self.members[name]

        def moving(amount: float) -> dict[str, float]:
            return {name: amount} | ({member.into: -amount} if member.into else {})

        selling = moving(store.selling.gain)
        if member.max_cycles is not None:
            selling[f"{name} allowance"] = store.selling.gain
        sold = Flow(selling, price=partial(margin, False), high=_most(store.selling))
        flows = {f"{name} sold": sold}
        if _most(store.buying).any():
            flows[f"{name} bought"] = Flow(
                moving(store.buying.gain),
                price=partial(margin, True),
                high=_most(store.buying),
                excludes=f"{name} sold",
            )
        if self.is_reservoir(name):
            cost = (member.spill_cost or 0.0) * store.discounts.on_the_day[:-1]
            waits = np.arange(store.steps) < self.dates.waits
            flows[f"{name} spilled"] = Flow(
                moving(-1), price=-cost, high=np.where(waits, 0, np.inf)
            )
        return flows

    def _limit(self) -> Iterator[tuple[str, Constraint]]:
        limit, net = self._case.limit, {f"{name} sold": -1.0 for name in self.stores}
        if limit is None or (limit.buy is None and limit.sell is None):
            return
        net |= {f"{name} bought": 1.0 for name, s in self.stores.items() if _most(s.buying).any()}
        buy, sell = (np.inf if side is None else side for side in (limit.buy, limit.sell))
        yield "the shared limit", Constraint(net, low=-sell, high=buy)


def _with_wetness(case: Case) -> Price:
    """The inflows' factor comes last, and moves the price only through their correlation."""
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
            "inflows.correlation is with the price's first factor. Add one, or drop it."
        )
    wetness = Factor.model_construct(
        reversion=inflows.reversion, volatility=inflows.volatility, loading=Loading()
    )
    changes = {"factors": [*price.factors, wetness], "correlation": matrix.tolist()}
    return price.model_copy(update=changes | ({} if size else {"model": "additive"}))


def _margin(store: Store, spot: Parameter, is_buying: bool, step: int, x: Array) -> Array:
    assert callable(spot)
    margins = store.margins(step, np.asarray(spot(step, x)))
    return -margins.paid if is_buying else margins.received


def _left_over(store: Store, spot: Parameter, step: int, x: Array) -> Array:
    assert callable(spot)
    return (spot(step, x) - store.selling.premiums[-1]) * store.discounts.settled[-1]


def _most(direction: Direction) -> Array:
    """By step, at any inventory."""
    return np.minimum(direction.caps, direction.rates.max(axis=1)[direction.table])


def _one_way_at_most(name: str, store: Store) -> dict[str, Constraint]:
    """It holds anyway, but keeps the bound from burning at both full rates at once."""
    buy, sell = _most(store.buying).max(), _most(store.selling).max()
    terms = {f"{name} bought": sell, f"{name} sold": buy}
    return {f"the rates of {name}": Constraint(terms, high=buy * sell)} if sell else {}


def _ratchets(name: str, flow: str, direction: Direction, capacity: float) -> dict[str, Constraint]:
    """A concave ratchet is the lowest of its lines."""
    found: dict[str, Constraint] = {}
    levels = direction.levels
    for table, rates in enumerate(direction.rates):
        applies = (direction.table == table) & (_most(direction) > 0)
        if not (np.ptp(rates) and applies.any()):
            continue
        slopes = np.diff(rates) / np.diff(levels)
        for k in np.flatnonzero(np.diff(slopes) > ROUNDING * np.abs(slopes).max()):
            raise ValueError(
                f"stores, {name}: from step {applies.argmax()}, the most that can be {flow} is not "
                f"concave in the inventory: its slope rises at {levels[k + 1]:.6g}. Several stores "
                "need linear ratchets whose slopes never rise, between 0 and the capacity of "
                f"{capacity:g}. Leave out that row, or value this store alone."
            )
        for k in np.flatnonzero(slopes):
            most = np.where(applies, rates[k] - slopes[k] * levels[k], np.inf)
            label = f"the ratchet {len(found) + 1} on {name} {flow}"
            found[label] = Constraint({f"{name} {flow}": 1, name: -slopes[k]}, high=most)
    return found
