"""Configuration interaction without walkers: spaces, eigensolvers, spin and selected CI."""
