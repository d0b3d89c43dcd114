"""Defaults that a function can tell from the same number given by its caller."""


class Default(int):
    """Compare it by `is`."""


USUAL_PATHS = Default(4_000)
