"""What every other part shares: errors, settings, kernels, weighted points and random streams."""
