"""Gas stores, swing contracts, valleys and fleets."""
