"""Sums of a kernel and its gradient over pairs of points, in memory linear in their number."""
