"""Shortens a program's start and end. A library must not do this to the program around it."""

import atexit
import contextlib
import gc
import importlib.util
import logging
import sys
from typing import Any

_YOUNG_OBJECTS = 200_000  # Between collections; Python's 700 spend seconds on torch's modules.
# Its imports form a circle, which cannot be entered at `torchmetrics.metric`.
_WANTED = {
    "Metric": "torchmetrics.utilities.checks",
    "MetricCollection": "torchmetrics.collections",
    "__version__": "torchmetrics.__about__",
}


def spare_the_collector() -> None:
    """Imports make a million lasting objects, which each full collection would walk again."""
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)


def defer_torchmetrics() -> None:
    """Lightning wants three of its names, and would wait seconds for torchvision and scipy.signal.

    The package's own `__init__` runs as soon as any other name is asked for.
    """
    if "torchmetrics" in sys.modules or not (spec := importlib.util.find_spec("torchmetrics")):
        return
    package, loader = importlib.util.module_from_spec(spec), spec.loader

    def attribute(name: str) -> Any:
        if name in _WANTED:
            with contextlib.suppress(ImportError, AttributeError):  # A later release may move it.
                return getattr(importlib.import_module(_WANTED[name]), name)
        elif name.startswith("__") and name != "__all__":  # `inspect` asks every module for these.
            raise AttributeError(name)
        assert loader is not None
        del package.__getattr__
        loader.exec_module(package)
        return getattr(package, name)

    vars(package).update(__getattr__=attribute, _logger=logging.getLogger("torchmetrics"))
    sys.modules["torchmetrics"] = package
