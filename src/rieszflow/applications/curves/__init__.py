"""Drawings in a single line: a closed curve as the domain."""
