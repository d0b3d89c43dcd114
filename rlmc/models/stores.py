"""The public entry to `rlmc.storage`: a case file's sections as a problem."""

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
    """A store that trades at the spot price. The arguments are the sections of a case file.

    `price["forward"]` is a number, a mapping from date to price or a pandas Series, and
    `price["paths"]` an array (paths, steps). `rlmc.market.read_case` gives them all from a file.

    The control is the amount bought in a step, negative when selling. Trajectories also hold the
    spot price. The problem's capacity is the most that the store can reach on this calendar.
    A valuation date before the first step adds a step 0 in which nothing is traded, and
    `max_cycles` adds a second inventory, the spare allowance.

    With `stores` it is a `LinearProblem`, whose flows are named as in "north sold".
    """
    from rlmc.storage.model.contract import Contract  # the core loads no application until asked
    from rlmc.storage.model.portfolio import Portfolio

    sections: dict[str, object] = {"calendar": calendar, "price": price, "discount": discount}
    sections |= {"store": store, "swing": swing}
    sections |= {"stores": stores, "limit": limit, "inflows": inflows}
    return (Contract if stores is None else Portfolio)(sections).problem


MODELS["storage"] = storage
