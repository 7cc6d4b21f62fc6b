"""The tables of the compiled Hamiltonian, and the bit strings that it acts on."""
