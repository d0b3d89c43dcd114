"""Types and helpers for arrays. Docstrings give shapes in the letters of docs/architecture.md."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Every step makes and frees arrays of about a megabyte. glibc returns such blocks to the system
# each time, and getting them back takes half of an evaluation's time. But glibc keeps any block
# smaller than the largest that it has freed, up to 32 MiB. So one large block is freed here. It is
# never touched, and costs nothing.
np.empty(30 * 2**20, np.uint8)


def dense(array: Array) -> Array:
    """Return the array, or a copy of it, that is C-contiguous and writeable, as kernels need."""
    return array if array.flags.c_contiguous and array.flags.writeable else array.copy()


# A table with more entries than this takes longer to copy than to check for repeated rows.
LARGE_TABLE = 1_000_000


class Distinct(NamedTuple):
    """Which rows of a table are distinct: `table[first][which]` is the table again."""

    first: Indices  # where each distinct row first occurs, in rising order
    which: Indices  # for every row, its index among the distinct ones


def distinct_rows(table: Array) -> Distinct:
    """Return where each distinct row of a table first occurs, and which of them each row is.

    `numpy.unique` would take milliseconds on wide rows.
    """
    if len(table) and not table.strides[0]:  # one row, broadcast
        return Distinct(np.zeros(1, np.int64), np.zeros(len(table), np.int64))
    if table.size > LARGE_TABLE and _are_surely_distinct(table):
        return Distinct(np.arange(len(table)), np.arange(len(table)))
    places: dict[bytes, int] = {}
    rows = table + 0.0  # this turns -0.0 into 0.0, whose bytes differ
    which = np.array([places.setdefault(row.tobytes(), len(places)) for row in rows], np.int64)
    return Distinct(np.unique(which, return_index=True)[1], which)


def _are_surely_distinct(table: Array) -> bool:
    """Whether a checksum tells all the rows apart. Its even weights ignore the sign of a zero."""
    bits = np.asarray(table, float).view(np.uint64)
    checksums = bits @ (4 * np.arange(table.shape[1], dtype=np.uint64) + 2)
    return len(np.unique(checksums)) == len(table)


def put_rows(wholes: Iterable[Array], rows: Array, parts: Iterable[Array]) -> None:
    """Set `whole[rows] = part` for each pair of arrays, such as the fields of two records."""
    for whole, part in zip(wholes, parts, strict=True):
        whole[rows] = part


def is_diagonal(matrices: Array) -> bool:
    """Whether every matrix in the last two axes is diagonal."""
    return bool(np.count_nonzero(matrices) == np.count_nonzero(matrices.diagonal(0, -2, -1)))
