"""Which degree, which noise, which cell size."""
