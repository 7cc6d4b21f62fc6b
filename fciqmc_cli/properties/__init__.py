"""Occupations, entanglement and correlations, from the density matrices of a result."""
