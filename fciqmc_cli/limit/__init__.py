"""From the energies at finite populations to the full-CI limit. docs/accuracy.md explains."""
