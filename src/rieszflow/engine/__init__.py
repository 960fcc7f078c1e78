"""From settings to a problem, from a problem to a flow, and from a flow to new samples."""
