"""Default values that can be told apart from the same number passed by a caller.

They behave and print as ordinary numbers, so a signature still shows its real default.
"""


class Default:
    """Marks a number as a default. Test with `isinstance`, or compare with a constant by `is`."""


class DefaultInt(Default, int):
    """An integer that the caller did not pass."""


class DefaultFloat(Default, float):
    """A float that the caller did not pass."""


# The default number of paths that value one store. For several stores the default is lower, but a
# caller who passes this same number gets it.
USUAL_PATHS = DefaultInt(4_000)
# The default time for reaching a gap. Without a gap there is no deadline, unless one is passed.
USUAL_SECONDS = DefaultInt(60)
