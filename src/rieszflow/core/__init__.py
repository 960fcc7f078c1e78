"""The vocabulary that every other part shares: measures, kernels, scales, settings and errors."""
