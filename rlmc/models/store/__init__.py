"""One store: a gas cavern, a battery or a swing contract. See docs/case-files.md.

What a case says                       What it is made into
  case         its sections              contract      the whole case as a problem
                                         portfolio     the same for several stores
  terms        those of the asset        asset         the store, which a battery backtest shares
  fields       kinds of value            rates         its rates, ratchets and costs
  case_errors  what is wrong             schedule      its terms by step
  calendar     dates and discounting     band          the inventories that can meet its limits
  prices       the spot price            cycles        a limit on its cycles
                                         landmarks     where its value bends
                                         planner       its best plan at known prices
                                         value_curves  one step of that plan
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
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
    from rlmc.models.store.contract import Contract  # pydantic and pandas are slow to import
    from rlmc.models.store.portfolio import Portfolio

    sections: dict[str, object] = {"calendar": calendar, "price": price, "discount": discount}
    sections |= {"store": store, "swing": swing}
    sections |= {"stores": stores, "limit": limit, "inflows": inflows}
    return (Contract if stores is None else Portfolio)(sections).problem


def from_format_1(sections: dict[str, Any]) -> dict[str, Any]:
    """The sections that make the very problem to which a policy of file format 1 was fitted."""
    store = sections["store"] | {"avoid_holes": True}
    if store.pop("ratchet_shape", None) == "steps":  # a ramp of 1e-7 capacities below each level
        rows, ramp = store.get("ratchets", []), 1e-7 * store["capacity"]
        feet = [row | {"inventory": above["inventory"] - ramp} for row, above in pairwise(rows)]
        store["ratchets"] = sorted(rows + feet, key=lambda row: row["inventory"])
    return sections | {"store": store, "calendar": sections["calendar"] | {"day_starts": "00:00"}}


MODELS["storage"] = storage
