"""Runs that live in a folder: executing one, and comparing several."""
