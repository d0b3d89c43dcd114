"""Keep the sentences of a notebook true to its numbers."""

import warnings
from collections.abc import Sized

# The test suite makes a warning that starts with these words an error.
UNTRUE = "The text does not hold at these parameters"


def expect(holds: object, statement: str) -> None:
    """Warn the reader if a statement in the notebook's text is false for the computed numbers.

    `holds` is a boolean or an array of them, all of which must be true, and `statement` repeats
    what the text says. The text describes the notebook's defaults and the paper's parameters. Other
    parameters may well contradict it, so this warns and does not stop the run.
    """
    import numpy as np

    if not np.all(np.asarray(holds)):
        warnings.warn(f"{UNTRUE}. It says that {statement}.", stacklevel=2)


def how_many(things: Sized, noun: str) -> str:
    """Return the count with its noun for a caption, as in "1 seed" or "6 seeds"."""
    return f"1 {noun}" if len(things) == 1 else f"{len(things):,} {noun}s"
