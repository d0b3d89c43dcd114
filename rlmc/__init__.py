"""Regress-later Monte Carlo for inventory control.

    print(rlmc.solve_to(rlmc.models.arbitrage(), gap=0.001))

Names load on first use. So the command line starts at once, and solving one of the paper's problems
loads the core alone.
"""

from importlib import import_module as _import
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from rlmc.api import *  # noqa: F403
    from rlmc.sddp import *  # noqa: F403

_OF_SDDP = ["Constraint", "Cuts", "Flow", "Inventory", "LinearProblem", "Worth"]


def __getattr__(name: str) -> object:
    if name in ("market", "models", "study"):
        return _import(f".{name}", __name__)
    if name == "__all__":
        return __dir__()
    if name.startswith("_") or name not in __dir__():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _import(".sddp" if name in _OF_SDDP else ".api", __name__)
    return globals().setdefault(name, getattr(home, name))


def __dir__() -> list[str]:
    return sorted([*_import(".api", __name__).__all__, *_OF_SDDP])
