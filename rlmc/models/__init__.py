"""Ready-made problems."""

from rlmc.models._arbitrage import arbitrage
from rlmc.models._hydro import hydro
from rlmc.models._microgrid import microgrid, microgrid_basis
from rlmc.models._storage import storage

__all__ = ["arbitrage", "hydro", "microgrid", "microgrid_basis", "storage"]
