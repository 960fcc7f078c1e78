"""The generative networks T(x, z): our own, and the adapter for a user's module."""
