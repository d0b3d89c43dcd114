"""The package's warning, and a way for a result to keep those that came with it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class AccuracyWarning(UserWarning):
    """A result may be further from the optimum than you want, or its figures may be unreliable."""


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Hold back a block's warnings, and give each distinct one as usual when the block ends.

    The list that is yielded then holds the texts of the user and runtime warnings among them.
    """
    texts: list[str] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield texts
    finally:
        for text, one in {str(one.message): one for one in caught}.items():
            if issubclass(one.category, UserWarning | RuntimeWarning):  # not a library's notices
                texts.append(text)
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
