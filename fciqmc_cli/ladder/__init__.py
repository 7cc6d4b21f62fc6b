"""A ladder is a series of rising populations, its rungs. This package decides what each one is."""
