"""Speed and memory, each beside its target. `make bench` runs them all."""
