"""Shortens a program's start and end."""

import atexit
import gc

_YOUNG_OBJECTS = 200_000  # Between collections; Python's 700 spend seconds on torch's modules.


def spare_the_collector() -> None:
    """Imports make a million lasting objects, which each full collection would walk again."""
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)
