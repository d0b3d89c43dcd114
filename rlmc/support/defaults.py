"""Defaults that a function can tell from the same number given by its caller."""


class Default:
    """Marks a number that nobody gave. Test for it with `isinstance`, or for a constant by `is`."""


class DefaultInt(Default, int):
    pass


class DefaultFloat(Default, float):
    pass


USUAL_PATHS = DefaultInt(4_000)
