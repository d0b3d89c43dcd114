"""Public names that are imported on first use, so that a program loads only the parts it needs."""

from collections.abc import Callable, Mapping
from importlib import import_module


def lazy_attributes(module: str, homes: Mapping[str, str]) -> Callable[[str], object]:
    """Return a `__getattr__` for `module`. `homes` maps each name to the module that defines it."""

    def get_attribute(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    return get_attribute
