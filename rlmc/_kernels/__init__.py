"""Compiled loops. They take arrays, never callbacks, so numba can cache them.

Kernels that call each other share a file, because the cache misses edits in other files.
None splits a sum or a random stream across threads, so results do not depend on their number.

A choice from a menu is a position `at`: `at[0]` = b + s lies the share s of the way from control
b to control b + 1, and `at[1]` = t adds t times the step from control 0 to control 2.
"""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, with a disk cache wherever one can be written."""
    # No "nnan" or "ninf": -inf marks what is not admissible.
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Paste a small helper that allocates nothing into the kernels that call it."""
    # Without _nrt=False, each call counts references to its arrays, which triples its cost.
    options: dict[str, Any] = {"forceinline": True, "error_model": "numpy", "_nrt": False}
    return numba.njit(**options)(function)
