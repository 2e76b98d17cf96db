"""Rate selection, policy building, sweeps and search."""
