"""Readers of what users bring: YAML, quantities, geometries, basis sets and integral files."""
