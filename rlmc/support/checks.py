"""Checks on what callers pass in. Each error names the rule, the value and the remedy."""

import math
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Integral, Real

import numpy as np

from rlmc.support.arrays import Array

# Below this many bytes, asking how much memory is free costs more than it protects.
SURELY_FITS = 2**28


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Return `value` as a finite float in [low, high]. If `strict`, it must not equal `low`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {result}.")
    if result < low or (strict and result == low):
        relation = "above" if strict else "at least"
        raise ValueError(f"{name} must be {relation} {low:g}, got {value}.")
    if result > high:
        raise ValueError(f"{name} must be at most {high:g}, got {value}.")
    return result


def count(name: str, value: object, low: int = 1) -> int:
    """Return `value` as an int of at least `low`. A whole float, such as 1e5, is accepted."""
    result = number(name, value, low)
    if not result.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}.")
    return int(value) if isinstance(value, Integral) else int(result)


def check_accuracy(accuracy: object) -> None:
    """Refuse an `accuracy` that is not above 0 and at most 100. Beyond 100 no fit would finish."""
    number("accuracy", accuracy, 0, 100, strict=True)


def one_of(name: str, value: object, options: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.{hint(value, options)}")


def hint(value: object, options: Sequence[str]) -> str:
    """Return " Did you mean ...?" with the nearest of the options, or "" if none is near."""
    near = get_close_matches(str(value), options, n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def finite(name: str, value: object) -> Array:
    """Return a float copy of `value`, which must hold finite numbers only."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or a regular array, got {value!r}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it holds NaN, None or infinity.")
    return array


def vector(name: str, value: object, size: int | None = None) -> Array:
    """Return a finite one-dimensional array; a single number is repeated `size` times."""
    array = np.atleast_1d(finite(name, value))
    if array.ndim != 1 or array.size == 0 or (size and array.size not in (1, size)):
        wanted = f"{size} number(s)" if size else "a number or a flat list"
        raise ValueError(f"{name} must be {wanted}, got shape {array.shape}.")
    return np.resize(array, size) if size and array.size != size else array


def labels(name: str, given: Sequence[str], stem: str, size: int) -> tuple[str, ...]:
    """Return `size` distinct names: those `given`, or else `stem`, numbered if there are several.

    `name` is the argument that an error's message blames.
    """
    if not given:
        return (stem,) if size == 1 else tuple(f"{stem}{d + 1}" for d in range(size))
    names = (given,) if isinstance(given, str) else tuple(given)
    if len(set(names)) != size or len(names) != size:
        raise ValueError(f"{name} must be {size} distinct name(s), got {names}.")
    return names


def check_memory(floats: float, what: str, remedy: str) -> None:
    """Raise a MemoryError that names `what` and `remedy` if that many floats would not fit."""
    needed = 8.0 * floats
    if needed < SURELY_FITS:
        return
    import psutil

    free = psutil.virtual_memory().available
    if needed > 0.9 * free:
        raise MemoryError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"is free. {remedy}"
        )


def set_frozen(instance: object, **fields: object) -> None:
    """Set fields of a frozen dataclass, as its constructor must once it has checked them."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
