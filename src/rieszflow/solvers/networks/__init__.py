"""The generative networks T(x, z): the built-in ones, and the adapter for a user's module."""
