"""Recognises a problem whose flow is known, and measures particles against it."""
