"""Brings the contents of a policy file of format 1 up to format 2.

In format 2, splines may grow with the price and change direction from step to step. A store may use
both sides of a hole in its feasible inventories, its day may start at any hour, and it may have
ratchets that jump. Each is switched off here, so that the policy decides as it did when saved.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from rlmc.support.arrays import Array

# Format 1 replaced each jump of a ratchet by a ramp this wide, as a share of the capacity.
RAMP = 1e-7


def migrate_arrays(arrays: dict[str, Array]) -> dict[str, Array]:
    """Give any splines one set of directions for all steps, and no growth."""
    if "family0.directions" not in arrays:
        return arrays
    directions = arrays["family0.directions"][None]
    no_growth = np.zeros((1, directions.shape[-1]))
    return arrays | {"family0.directions": directions, "family0.growth": no_growth}


def migrate_model(model: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with which today's `model` makes the problem that was fitted."""
    if model != "storage":
        return arguments
    store = arguments["store"] | {"avoid_holes": True}
    if store.pop("ratchet_shape", None) == "steps":
        rows, ramp = store.get("ratchets", []), RAMP * store["capacity"]
        ramp_starts = [row | {"inventory": up["inventory"] - ramp} for row, up in pairwise(rows)]
        store["ratchets"] = sorted(rows + ramp_starts, key=lambda row: row["inventory"])
    return arguments | {"store": store, "calendar": arguments["calendar"] | {"day_starts": "00:00"}}
