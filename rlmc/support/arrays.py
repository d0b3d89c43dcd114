"""Names for the kinds of array. Docstrings give the shapes, in the letters of architecture.md."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Every step makes and frees arrays of about a megabyte. glibc hands such blocks back to the system
# each time, and faulting them in again takes half of an evaluation. It stops once it has seen a
# larger block freed, up to 32 MiB. This one is never touched, so it costs nothing.
np.empty(30 * 2**20, np.uint8)


def dense(array: Array) -> Array:
    """Return the array in the one memory layout for which kernels are compiled."""
    return array if array.flags.c_contiguous and array.flags.writeable else array.copy()


class Distinct(NamedTuple):
    first: Indices  # where each distinct row first occurs, in rising order
    which: Indices  # for every row, its place among those


def distinct_rows(table: Array) -> Distinct:
    """As `numpy.unique` along axis 0, which takes milliseconds on wide rows."""
    places: dict[bytes, int] = {}
    which = np.array(
        [places.setdefault(row.tobytes(), len(places)) for row in table + 0.0], np.int64
    )
    return Distinct(np.unique(which, return_index=True)[1], which)


def put_rows(wholes: Iterable[Array], rows: Array, parts: Iterable[Array]) -> None:
    """Write each array of one record into those rows of the same array of another."""
    for whole, part in zip(wholes, parts, strict=True):
        whole[rows] = part


def is_diagonal(matrices: Array) -> bool:
    return bool(np.count_nonzero(matrices) == np.count_nonzero(matrices.diagonal(0, -2, -1)))
