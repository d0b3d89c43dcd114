"""Ready-made problems."""

from rlmc.models.price_arbitrage import arbitrage
from rlmc.models.reservoirs import hydro
from rlmc.models.stores import storage
from rlmc.models.wind_site import microgrid, microgrid_basis

__all__ = ["arbitrage", "hydro", "microgrid", "microgrid_basis", "storage"]


def __dir__() -> list[str]:
    return __all__
