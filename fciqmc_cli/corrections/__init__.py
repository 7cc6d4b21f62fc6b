"""What is computed from a finished result and added to its energy."""
