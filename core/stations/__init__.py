"""Stations as arrays: read, screened, reduced and thinned."""
