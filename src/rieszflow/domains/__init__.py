"""Sets that a flow is confined to."""
