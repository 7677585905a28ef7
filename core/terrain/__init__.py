"""The attraction of the ground and the sea, from DEMs: terrain corrections, isostatic roots and residual terrain."""
