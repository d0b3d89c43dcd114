"""One store on a calendar: a gas cavern, a battery or a swing contract. See docs/case-files.md."""

from collections.abc import Mapping
from typing import Any

from rlmc._problem import Problem
from rlmc.models._recipe import MODELS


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
    from rlmc.models._storage._asset import Asset  # pydantic and pandas are slow to import

    sections = {"calendar": calendar, "store": store, "price": price, "discount": discount}
    return Asset(sections).problem


MODELS["storage"] = storage
