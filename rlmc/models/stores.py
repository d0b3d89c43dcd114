"""`rlmc.models.storage`, which builds a problem from the sections of a case file."""

from collections.abc import Mapping, Sequence
from typing import Any

from rlmc.models.recipes import MODELS
from rlmc.problems.problem import Problem


def storage(
    *,
    calendar: Mapping[str, Any],
    store: Mapping[str, Any] | None = None,
    swing: Mapping[str, Any] | None = None,
    stores: Sequence[Mapping[str, Any]] | None = None,
    limit: Mapping[str, Any] | None = None,
    inflows: Mapping[str, Any] | None = None,
    price: Mapping[str, Any],
    discount: Mapping[str, Any] | None = None,
) -> Problem:
    """Return the problem of a store that trades at the spot price.

    The arguments are the sections of a case file (see docs/case-files.md), and
    `rlmc.market.read_case` reads them all from one. `price["forward"]` is a number, a mapping from
    date to price, or a pandas Series. `price["paths"]` is an array of shape (paths, steps).

    The control is the amount bought in a step, negative when selling. Trajectories also hold the
    spot price. The problem's capacity is the most that the store can reach on this calendar.
    A valuation date before the first step adds a step 0 in which nothing is traded. `max_cycles`
    adds a second inventory, `spare_allowance`: the remaining throughput, less the part that later
    limits will force out of the store.

    With `stores` the result is a `LinearProblem`, whose flows have names such as "north sold".
    """
    from rlmc.storage.model.contract import Contract  # the core loads no application until asked
    from rlmc.storage.model.portfolio import Portfolio

    sections: dict[str, object] = {"calendar": calendar, "price": price, "discount": discount}
    sections |= {"store": store, "swing": swing}
    sections |= {"stores": stores, "limit": limit, "inflows": inflows}
    if stores is None:
        return Contract(sections).problem
    return Portfolio(sections).problem


MODELS["storage"] = storage
