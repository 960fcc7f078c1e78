"""Chains steps into a flow: their sizes, their errors, and when to stop."""
