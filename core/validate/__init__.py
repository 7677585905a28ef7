"""Leave-one-out tuning, station QC, statistical tests and studies."""
