"""Python runs this as each of the tests' processes starts, because it is on their PYTHONPATH.

Each full collection walks all of torch, and there are several in an import and at the exit.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
