"""Natural orbitals, rotations, matching between geometries, and the test of locality."""
