"""How a flow is followed. `steps/` has the losses of the paper's two algorithms."""
