"""Reading what users bring: settings and integral files."""
