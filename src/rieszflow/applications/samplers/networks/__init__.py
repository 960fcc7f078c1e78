"""The generator: a Gaussian mixture, a residual map of its latents, and a decoder."""
