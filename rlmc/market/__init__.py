"""Real contracts and prices: case files, price files, and what a store earns on them."""

from importlib import import_module as _import
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from rlmc.market._battery.backtest import backtest
    from rlmc.market._battery.sample import synthetic_prices
    from rlmc.market._case_file import read_case
    from rlmc.market._store_value import value_store
    from rlmc.market.reading import read_prices

__all__ = ["backtest", "read_case", "read_prices", "synthetic_prices", "value_store"]
_HOMES = "_battery.backtest", "_case_file", "reading", "_battery.sample", "_store_value"


def __getattr__(name: str) -> object:
    """Names load on first use, so that reading a file does not wait for the solvers."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import(f".{_HOMES[__all__.index(name)]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
