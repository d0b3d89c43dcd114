"""Concave curves as straight segments, which a linear programme fills from the steepest on."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rlmc.sddp.parts import Flow
from rlmc.support.arrays import Array
from rlmc.support.checks import finite
from rlmc.support.tolerances import ROUNDING


class Segments(NamedTuple):
    """The lines of curves. Each flow is the sum of its own, of which the first holds its start."""

    flow: Array  # the number of each one's flow
    slope: Array
    intercept: Array  # the output at an amount of 0, for a first segment
    offset: Array  # the amount that earlier segments hold
    least: Array
    most: Array

    @classmethod
    def of(cls, flows: Mapping[str, Flow]) -> "Segments":
        rows = [
            (place, *line)
            for place, (name, flow) in enumerate(flows.items())
            for line in _lines(name, flow.curve)
        ]
        flow, *rest = np.array(rows).reshape(-1, len(cls._fields)).T
        return cls(flow.astype(np.int64), *rest)

    def filled(self, amounts: Array) -> Array:
        """What each holds, (M, segments), if the flows (M, flows) fill them in order."""
        return np.clip(amounts[:, self.flow] - self.offset, self.least, self.most)


def _lines(name: str, curve: object) -> list[tuple[float, ...]]:
    if curve is None:
        return [(1.0, 0.0, 0.0, -np.inf, np.inf)]
    points = finite(f"The curve of {name!r}", curve)
    if points.shape[1:] != (2,) or len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
        raise ValueError(
            f"The curve of {name!r} must be two or more rows of (amount, output), in order of "
            f"rising amount, got {points.tolist()}."
        )
    (amounts, outputs), (widths, rises) = points.T, np.diff(points, axis=0).T
    slopes = rises / widths
    for k in np.flatnonzero(np.diff(slopes) > ROUNDING * np.abs(slopes).max()):
        raise ValueError(
            f"The curve of {name!r} is not concave: at {amounts[k + 1]:g} its slope rises from "
            f"{slopes[k]:g} to {slopes[k + 1]:g}. Leave out that point. For a cost that grows ever "
            "faster, give negative outputs and a positive price."
        )
    first = slopes[0], outputs[0] - slopes[0] * amounts[0], 0.0, amounts[0], amounts[1]
    later = zip(slopes[1:], amounts[1:-1], widths[1:], strict=True)
    return [first, *((slope, 0.0, offset, 0.0, width) for slope, offset, width in later)]
