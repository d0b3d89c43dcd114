"""Concave piecewise-linear curves, in the form that a linear programme needs.

A flow with a curve is split into one variable for each straight segment, and is their sum. The
slopes fall from each segment to the next, so at a positive price a linear programme fills the
segments in order. A flow with no curve is a single unbounded segment of slope 1.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rlmc.sddp.parts import Flow
from rlmc.support.arrays import Array, Indices
from rlmc.support.checks import finite
from rlmc.support.tolerances import ROUNDING


class Segments(NamedTuple):
    """The segments of all the flows, in order. Each attribute has the shape (segments,).

    A flow's first segment runs from the curve's first amount to its second. Each later segment
    runs from 0 to its own width.

    Attributes:
        flow: the index of the segment's flow.
        slope, intercept: the segment's output is intercept + slope × its amount.
        offset: the amount that the flow's earlier segments hold when they are full.
        low, high: the limits on the segment's amount.
    """

    flow: Indices
    slope: Array
    intercept: Array
    offset: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, flows: Mapping[str, Flow]) -> "Segments":
        """Split the flows into segments, and check their curves."""
        table = [
            (index, *segment)
            for index, (name, flow) in enumerate(flows.items())
            for segment in _split_curve(name, flow.curve)
        ]
        flow, *others = np.array(table).reshape(-1, len(cls._fields)).T
        return cls(flow.astype(np.int64), *others)

    def filled(self, amounts: Array) -> Array:
        """Return the segments' amounts (M, segments) if the flows (M, flows) fill them in order."""
        return np.clip(amounts[:, self.flow] - self.offset, self.low, self.high)


class _Segment(NamedTuple):
    slope: float
    intercept: float
    offset: float
    low: float
    high: float


def _split_curve(name: str, curve: object) -> list[_Segment]:
    if curve is None:
        return [_Segment(slope=1.0, intercept=0.0, offset=0.0, low=-np.inf, high=np.inf)]
    points = finite(f"The curve of {name!r}", curve)
    if points.shape[1:] != (2,) or len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
        raise ValueError(
            f"The curve of {name!r} must be two or more rows of (amount, output), in order of "
            f"rising amount, got {points.tolist()}."
        )
    amounts, outputs = points.T
    widths = np.diff(amounts)
    slopes = np.diff(outputs) / widths
    steepens = np.diff(slopes) > ROUNDING * np.abs(slopes).max()
    if steepens.any():
        k = steepens.argmax()
        raise ValueError(
            f"The curve of {name!r} is not concave: at {amounts[k + 1]:g} its slope rises from "
            f"{slopes[k]:g} to {slopes[k + 1]:g}. Leave out that point. For a convex cost, give "
            "negative outputs and a positive price."
        )
    intercept = outputs[0] - slopes[0] * amounts[0]
    first = _Segment(slopes[0], intercept, offset=0.0, low=amounts[0], high=amounts[1])
    later = [
        _Segment(slopes[k], intercept=0.0, offset=amounts[k], low=0.0, high=widths[k])
        for k in range(1, len(slopes))
    ]
    return [first, *later]
