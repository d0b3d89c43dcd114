"""Market prices: reading the files that exchanges and system operators publish."""

from rlmc.market._reading import read_prices

__all__ = ["read_prices"]
