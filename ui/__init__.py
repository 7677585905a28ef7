"""The dock and its plots. No numerics."""
