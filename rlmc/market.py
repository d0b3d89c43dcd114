"""Real contracts and prices: case files, price files, and what a store earns on them.

These are the public names of `rlmc.storage`, `rlmc.battery` and `rlmc.readers`. Each is imported on
first use, so that a program that only reads a file need not import the solvers.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from rlmc.support.lazy import lazy_attributes as _lazy_attributes

if _TYPE_CHECKING:
    from rlmc.battery.backtest import backtest as backtest
    from rlmc.battery.inputs import read_inputs as read_inputs
    from rlmc.battery.sample import synthetic_prices as synthetic_prices
    from rlmc.readers.prices import read_prices as read_prices
    from rlmc.storage.calibration.history import calibrate as calibrate
    from rlmc.storage.cases.case_files import read_case as read_case
    from rlmc.storage.valuation.value import value_store as value_store

_HOMES = {
    "backtest": "rlmc.battery.backtest",
    "calibrate": "rlmc.storage.calibration.history",
    "read_case": "rlmc.storage.cases.case_files",
    "read_inputs": "rlmc.battery.inputs",
    "read_prices": "rlmc.readers.prices",
    "synthetic_prices": "rlmc.battery.sample",
    "value_store": "rlmc.storage.valuation.value",
}
__all__ = list(_HOMES)
__getattr__ = _lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
