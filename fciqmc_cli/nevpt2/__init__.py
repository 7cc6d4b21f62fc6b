"""Strongly contracted NEVPT2, for the command and for PySCF's solver alike."""
