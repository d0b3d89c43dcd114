"""The warning that every part of the package gives."""


class AccuracyWarning(UserWarning):
    """A result is valid, but may be further from the optimum than you want."""
