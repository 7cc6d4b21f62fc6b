"""A system's Hamiltonian in the compiled core, and exact work in small spaces."""
