"""New samples: from a flow's chain of networks, or from one trained generator."""
