"""Coupled cluster from PySCF, as energies and as a wave function on any determinant."""
