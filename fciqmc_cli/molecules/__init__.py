"""From a geometry to integrals, through PySCF."""
