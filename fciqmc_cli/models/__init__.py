"""Model Hamiltonians, one to a file."""
