"""Shortens a program's start and end."""

import atexit
import contextlib
import gc
import sys
from collections.abc import Iterator

_YOUNG_OBJECTS = 100_000  # Between collections, for the imports that come later.


@contextlib.contextmanager
def importing_torch() -> Iterator[None]:
    """That makes a million lasting objects, which the collector would walk again and again."""
    if "torch" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)
        gc.enable()
        atexit.register(gc.freeze)
