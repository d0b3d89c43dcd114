"""Real contracts and prices: case files, price files, and what a store earns on them."""

from importlib import import_module as _import
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from rlmc.market.battery.backtest import backtest
    from rlmc.market.battery.inputs import read_inputs
    from rlmc.market.battery.sample import synthetic_prices
    from rlmc.market.calibration.history import calibrate
    from rlmc.market.reading import read_prices
    from rlmc.market.store.case_files import read_case
    from rlmc.market.store.value import value_store

__all__ = [
    "backtest",
    "calibrate",
    "read_case",
    "read_inputs",
    "read_prices",
    "synthetic_prices",
    "value_store",
]
_HOMES = {
    "backtest": "battery.backtest",
    "calibrate": "calibration.history",
    "read_case": "store.case_files",
    "read_inputs": "battery.inputs",
    "read_prices": "reading",
    "synthetic_prices": "battery.sample",
    "value_store": "store.value",
}


def __getattr__(name: str) -> object:
    """Names load on first use, so that reading a file does not wait for the solvers."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
