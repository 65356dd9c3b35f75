"""Work that spans many models: sweeps, finite-size scaling, the figures of the paper."""
