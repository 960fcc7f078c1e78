"""Readers of table files. They never guess silently, and never unpickle."""
