"""What a program sets before it imports torch. A library must leave this to its caller."""

import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Iterator

# By default idle OpenMP threads spin for milliseconds, which makes training several times slower
# beside another process. These limit that, in GNU's runtime and in LLVM's and Intel's.
_BRIEF_SPINNING = {"GOMP_SPINCOUNT": "1000", "KMP_BLOCKTIME": "1"}
_YOUNG_OBJECTS = 100_000  # Between garbage collections, for the imports that come later.


@contextlib.contextmanager
def importing_torch() -> Iterator[None]:
    if "torch" in sys.modules:
        yield
        return
    if not os.environ.keys() & {"OMP_WAIT_POLICY", *_BRIEF_SPINNING}:
        os.environ.update(_BRIEF_SPINNING)
    gc.disable()  # The import makes a million lasting objects, which it would walk again and again.
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)
        gc.enable()
        atexit.register(gc.freeze)
