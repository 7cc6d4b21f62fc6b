"""From a result's columns to energies with error bars."""
