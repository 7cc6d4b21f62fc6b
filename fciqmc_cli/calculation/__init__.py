"""Whole calculations, from settings to an answer. The commands are a thin layer over these."""
