"""Functionals F on measures: their value, Wasserstein gradient and one-sided derivative."""
