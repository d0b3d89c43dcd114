"""Failures that the command line reports as a plain message, with no traceback."""

import difflib
from collections.abc import Iterable


class StudyError(Exception):
    """A run cannot go on. `status` is the command's exit status."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


class InputError(StudyError):
    """The request was wrong, and nothing has run."""

    def __init__(self, message: str) -> None:
        super().__init__(message, status=2)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the known name nearest to `name`, or with all of them if none is near."""
    choices = list(dict.fromkeys(known))
    nearest = difflib.get_close_matches(name.lower(), choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."
