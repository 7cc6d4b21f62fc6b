"""A trial function for electrons or spins on sites, which also guides the walkers."""
