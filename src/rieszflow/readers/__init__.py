"""Readers of users' files. They never guess silently, and never unpickle."""
