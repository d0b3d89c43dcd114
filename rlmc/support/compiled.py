"""How loops are compiled. A kernel takes arrays and never a callback, so numba can cache it.

The cache notices edits to a kernel's own file only, so kernels that call each other share a file.
The one exception is `cell_of` below: after changing it, delete every `__pycache__`.

No kernel splits a sum or a random stream across threads, so results do not depend on their number.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from rlmc.support.arrays import Array

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, with a disk cache wherever one can be written."""
    # No "nnan" or "ninf": -inf marks what is not admissible.
    fastmath = {"contract", "reassoc", "nsz", "arcp"}
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))  # type: ignore[call-overload]
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))  # type: ignore[call-overload]


def inline(function: Function) -> Function:
    """Paste a small helper that allocates nothing into the kernels that call it."""
    # Without _nrt=False, each call counts references to its arrays, which triples its cost.
    options = {"forceinline": True, "error_model": "numpy", "_nrt": False}
    return cast(Function, numba.njit(**options)(function))  # type: ignore[call-overload]


@inline
def cell_of(knots: Array, size: int, z: float) -> int:
    """The last cell between the first `size` knots that starts at or below z, or else the first."""
    cell, width = 0, size - 1
    while width > 1:
        half = width >> 1
        cell += half if knots[cell + half] <= z else 0
        width -= half
    return cell
