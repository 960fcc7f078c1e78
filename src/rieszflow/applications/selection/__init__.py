"""Picks the real rows that best stand for a table."""
