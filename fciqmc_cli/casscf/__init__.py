"""Optimises a molecule's active space before its run: `system.active_space.optimise`."""
