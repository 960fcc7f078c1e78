"""The entropy as noise: particles that follow Langevin's equation."""
