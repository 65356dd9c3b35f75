"""Monte Carlo sampling of the exact discrete-time process."""
