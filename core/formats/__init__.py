"""Bytes to tables, rasters and gravity models, and back. Nothing here knows of a run."""
