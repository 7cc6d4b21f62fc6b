"""The schema of an input file, and the loader that checks an input against it."""
