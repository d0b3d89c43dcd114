"""How loops are compiled. A kernel takes arrays and never a callback, so numba can cache it.

The cache notices edits to a kernel's own file only, so kernels that call each other share a file.
The exceptions are the helpers below: after changing one, delete every `__pycache__`.

No kernel splits a sum or a random stream across threads, so results do not depend on their number.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event

from rlmc.support.arrays import Array

Function = TypeVar("Function", bound=Callable[..., object])
# No kernel is passed as a callback, so none needs the time that its C wrapper takes to compile.
SHARED_OPTIONS: dict[str, object] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class Compiling(event.Listener):
    """Says so when the first kernel compiles, and counts the `seconds` that all of them take."""

    def __init__(self) -> None:
        self.seconds, self._began = 0.0, list[float]()

    def on_start(self, started: event.Event) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("rlmc.")
        if is_ours and not (self.seconds or self._began) and sys.stderr is not None:
            print("rlmc: compiling for a few seconds; later runs reuse this.", file=sys.stderr)
        if is_ours or self._began:
            self._began.append(perf_counter())

    def on_end(self, ended: event.Event) -> None:
        if self._began:
            began = self._began.pop()
            self.seconds += 0.0 if self._began else perf_counter() - began  # kernels nest


COMPILING = Compiling()
event.register("numba:compile", COMPILING)


class _Cache(caching.FunctionCache):
    """A disk cache whose failure, as on a full disk, costs only the time to compile again."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._indexes = f"*.{function.__name__}-*.nbi"

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            # numba writes the index first, which may now point at the code of an older source.
            with suppress(OSError):
                for index in Path(self.cache_path).glob(self._indexes):
                    index.unlink()


def kernel(function: Function) -> Function:
    """Compile on first use, with a disk cache wherever one can be written."""
    # No "nnan" or "ninf": -inf marks what is not admissible.
    fastmath = {"contract", "reassoc", "nsz", "arcp"}
    options = SHARED_OPTIONS | {"nogil": True, "fastmath": fastmath}
    compiled = numba.njit(**options)(function)  # type: ignore[call-overload]
    with suppress(RuntimeError, OSError):  # There is no folder to keep a cache in.
        compiled._cache = _Cache(function)  # As `cache=True` does with numba's own class.
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Paste a small helper that allocates nothing into the kernels that call it."""
    # Without _nrt=False, each call counts references to its arrays, which triples its cost.
    options = SHARED_OPTIONS | {"forceinline": True, "_nrt": False, "fastmath": {"contract"}}
    options["no_cpython_wrapper"] = True  # Python never calls one
    return cast(Function, numba.njit(**options)(function))  # type: ignore[call-overload]


@inline
def cell_among(knots: Array, first: int, last: int, z: float) -> int:
    """The last of the cells from `first` to `last` that starts at or below z, or else the first."""
    cell, width = first, last - first + 1
    while width > 1:
        half = width >> 1
        cell += half if knots[np.uint64(cell + half)] <= z else 0
        width -= half
    return cell


@inline
def cell_of(knots: Array, size: int, z: float) -> int:
    """The same, among all the cells between the first `size` knots."""
    return cell_among(knots, 0, size - 2, z)


@inline
def share_of(knots: Array, cell: int, z: float) -> float:
    """How far z lies along that cell, from 0 to 1."""
    length = knots[cell + 1] - knots[cell]
    return min(max((z - knots[cell]) / length, 0.0), 1.0) if length > 0.0 else 0.0
