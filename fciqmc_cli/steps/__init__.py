"""The walkers and their propagation."""
