"""Where the inventories may be: between two limits and, for a single one, outside any holes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rlmc.support.arrays import Array, Mask
from rlmc.support.checks import count, finite

NO_HOLES = np.empty((0, 2))


class Limits(NamedTuple):
    """The inventories that are allowed at one step."""

    low: Array  # (q,)
    high: Array  # (q,)
    slack: Array  # (q,): how far rounding may take an inventory beyond a limit
    holes: Array = NO_HOLES  # (k, 2): forbidden open intervals, in rising order

    def clip(self, inventory: Array) -> Array:
        """Return the nearest inventories that are allowed."""
        clipped = np.minimum(np.maximum(inventory, self.low), self.high)
        for bottom, top in self.holes:
            nearer = np.where(clipped < (bottom + top) / 2, bottom, top)
            clipped = np.where((bottom < clipped) & (clipped < top), nearer, clipped)
        return clipped

    def overshoot(self, inventory: Array) -> Array:
        """Return how far the inventories (..., q) lie outside the limits: (...), and 0 if allowed.

        Each distance is counted in units of the slack, and the q distances are summed.
        """
        outside = np.abs(inventory - self.clip(inventory)) / self.slack
        return np.where(outside > 1, outside, 0.0).sum(axis=-1)

    def allow(self, inventory: Array) -> Mask:
        """Whether each of the inventories (..., q) is allowed."""
        return self.overshoot(inventory) == 0

    def __str__(self) -> str:
        holes = "".join(f", less {bottom:g} to {top:g}" for bottom, top in self.holes)
        return f"{self.low} to {self.high}{holes}"


def read_band(given: ArrayLike | None, steps: int, capacity: Array) -> tuple[Array, Array]:
    """Check a problem's `band`. Return the least and the most inventory, (steps + 1, q) each."""
    shape = (steps + 1, 2, len(capacity))
    if given is None:
        return np.zeros((steps + 1, len(capacity))), np.tile(capacity, (steps + 1, 1))
    band = finite("band", given)
    band = band[..., None] if band.ndim == 2 else band
    if band.shape != shape:
        raise ValueError(f"band must have shape {shape}, got {band.shape}.")
    least, most = band[:, 0].copy(), band[:, 1].copy()
    wrong = ((least < 0) | (least > most) | (most > capacity)).any(axis=1)
    if wrong.any():
        step = int(wrong.argmax())
        raise ValueError(
            f"band needs 0 <= least <= most <= capacity, but at step {step} it runs from "
            f"{least[step]} to {most[step]}."
        )
    return least, most


def read_holes(
    given: Mapping[int, ArrayLike] | None, lowest: Array, highest: Array
) -> dict[int, Array]:
    """Check a problem's `holes` against its band. Return each step's as an array (k, 2)."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"holes must map a step to rows of (from, to), got {given!r:.80}.")
    holes = {}
    for step, rows in (given or {}).items():
        if count("A step of holes", step, 0) >= len(lowest):
            raise ValueError(f"holes has step {step}, and the last is {len(lowest) - 1}.")
        edges = finite(f"holes[{step}]", rows)
        in_order = np.concatenate([lowest[step, :1], edges.ravel(), highest[step, :1]])
        if edges.shape[-1:] != (2,) or (np.diff(in_order) < 0).any():
            raise ValueError(
                f"holes[{step}] must be rows of (from, to), in rising order and within the band, "
                f"got {edges.tolist()}."
            )
        holes[int(step)] = edges.reshape(-1, 2)
    return holes
