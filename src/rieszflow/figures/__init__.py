"""Pictures of flows. They use matplotlib without pyplot, so no global state."""
