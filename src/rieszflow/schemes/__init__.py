"""Time-stepping schemes. Only the modules that train import Lightning."""
