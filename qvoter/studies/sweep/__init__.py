"""Parameter sweeps: the grid, the workers and the store."""
