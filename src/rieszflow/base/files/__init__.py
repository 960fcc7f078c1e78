"""Writes files safely, and finds the examples."""
