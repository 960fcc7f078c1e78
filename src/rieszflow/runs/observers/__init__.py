"""Metrics, checkpoints, progress and W&B: each hears that a step has ended."""
