"""Compiles loops with numba. A *kernel* is such a loop.

A kernel takes arrays and never a callback, so numba can cache it. The cache notices edits to a
kernel's own file only, so kernels that call each other share a file. The exceptions are the helpers
below and the constants in `tolerances`: after changing one of those, delete every `__pycache__`.

No kernel splits a sum or a random stream across threads, so results do not depend on their number.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from rlmc.support.arrays import Array
from rlmc.support.numba_extras import CompileClock, ignore_cache_failures, known_options

Function = TypeVar("Function", bound=Callable[..., object])

COMPILING = CompileClock()
COMPILING.listen()


def kernel(function: Function) -> Function:
    """Compile a function on first use, with a disk cache wherever one can be written."""
    options: dict[str, Any] = {
        "error_model": "numpy",
        "nogil": True,
        # The flags "nnan" and "ninf" are left out, since -inf marks what is not admissible.
        "fastmath": {"contract", "reassoc", "nsz", "arcp"},
        # No kernel is passed as a callback, so none needs to spend time compiling a C wrapper.
        **known_options({"no_cfunc_wrapper": True}),
    }
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # there is no folder to keep a cache in
        return cast(Function, numba.njit(**options)(function))
    ignore_cache_failures(compiled, function.__name__)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a small helper into the kernels that call it. It must allocate no array."""
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
    options |= known_options(
        {
            "forceinline": True,
            "_nrt": False,  # counting references to its arrays would triple the cost of a call
            "no_cfunc_wrapper": True,
            "no_cpython_wrapper": True,  # Python never calls it
        }
    )
    return cast(Function, numba.njit(**options)(function))


@inline
def cell_among(knots: Array, first: int, last: int, z: float) -> int:
    """Return the number of the cell that holds z, among cells `first` to `last`, by bisection.

    Cell c runs from knots[c] to knots[c + 1]. A z beyond those cells gets the nearest of them.
    """
    cell, width = first, last - first + 1
    while width > 1:
        half = width >> 1
        cell += half if knots[np.uint64(cell + half)] <= z else 0
        width -= half
    return cell


@inline
def cell_of(knots: Array, size: int, z: float) -> int:
    """Return `cell_among` for all the cells between the first `size` knots."""
    return cell_among(knots, 0, size - 2, z)


@inline
def share_of(knots: Array, cell: int, z: float) -> float:
    """Return how far z lies along the cell, clipped to 0 at its first knot and 1 at its second."""
    length = knots[cell + 1] - knots[cell]
    return min(max((z - knots[cell]) / length, 0.0), 1.0) if length > 0.0 else 0.0
