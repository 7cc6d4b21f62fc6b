"""What a run will need, from a short trial of it."""
