"""Real contracts and prices: case files, price files, and what a store earns on them."""

from rlmc.market._case_file import read_case
from rlmc.market._reading import read_prices
from rlmc.market._store_value import value_store

__all__ = ["read_case", "read_prices", "value_store"]
