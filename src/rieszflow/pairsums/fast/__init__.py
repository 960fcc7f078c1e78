"""Pair sums in near-linear time for every exponent, in one to three dimensions."""
