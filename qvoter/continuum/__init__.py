"""Large-N theory: mean field, criticality, Gaussian fluctuations, large deviations."""
