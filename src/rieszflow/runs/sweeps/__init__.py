"""Compares the runs of a sweep: their table, their figures, and how they converge."""
