"""What is to be solved: integrals, a symmetry sector, an active space and a reference."""
