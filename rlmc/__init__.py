"""Regress-later Monte Carlo for inventory control.

    print(rlmc.solve_to(rlmc.models.arbitrage(), gap=0.001))

Names load on first use, so that the command line starts at once.
"""

from importlib import import_module as _import
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from rlmc.api import *  # noqa: F403


def __getattr__(name: str) -> object:
    if name in ("market", "models", "study"):
        return _import(f".{name}", __name__)
    if name == "__all__" or not name.startswith("_"):
        api = _import(".api", __name__)
        if name in ("__all__", *api.__all__):
            return globals().setdefault(name, getattr(api, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return _import(".api", __name__).__all__
