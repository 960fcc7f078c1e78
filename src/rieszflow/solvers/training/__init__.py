"""Minimises a step's loss: the optimisers, and the Lightning Trainer that runs them."""
