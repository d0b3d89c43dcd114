"""One store: a gas cavern, a battery or a swing contract. See docs/case-files.md.

asset         the store, which a battery backtest shares   case         a case's sections
band          its limits by date                           case_errors  what is wrong with them
planner       its best plan at known prices                calendar     dates and discounting
value_curves  one step of that plan                        prices       the spot price
contract      a whole case as a problem
"""

from collections.abc import Mapping
from typing import Any

from rlmc.models.recipes import MODELS
from rlmc.problems.problem import Problem


def storage(
    *,
    calendar: Mapping[str, Any],
    store: Mapping[str, Any],
    price: Mapping[str, Any],
    discount: Mapping[str, Any] | None = None,
) -> Problem:
    """A store that trades at the spot price. The arguments are the sections of a case file.

    `price["forward"]` is a number, a mapping from date to price or a pandas Series, and
    `price["paths"]` an array (paths, steps). `rlmc.market.read_case` gives all four from a file.

    The control is the amount bought in a step, negative when selling. Trajectories also hold the
    spot price. The problem's capacity is the most that the store can reach on this calendar.
    """
    from rlmc.models.store.contract import Contract  # pydantic and pandas are slow to import

    sections = {"calendar": calendar, "store": store, "price": price, "discount": discount}
    return Contract(sections).problem


MODELS["storage"] = storage
