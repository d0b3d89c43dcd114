"""Failures that the command line reports as a plain message, with no traceback."""

import difflib
from collections.abc import Iterable


class StudyError(Exception):
    """A notebook or sweep cannot continue. `status` is the command's exit status."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


class InputError(StudyError):
    """The command or one of its files has a mistake. The exit status is 2."""

    def __init__(self, message: str) -> None:
        super().__init__(message, status=2)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name nearest to `name`, or else lists them all."""
    choices = list(dict.fromkeys(known))
    nearest = difflib.get_close_matches(name.lower(), choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."
