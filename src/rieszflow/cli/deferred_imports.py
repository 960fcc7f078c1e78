"""Spares a program half of Lightning's import. A library must not do this to the program around it.

That half is three packages that a flow never uses: torchmetrics, with torchvision and scipy.signal;
torch's compiler; and its counter of operations, with Triton. Each is imported whole as soon as
anything but the few names below is asked of it. So other releases can lose the gain, but not fail.
"""

import contextlib
import importlib.util
import logging
import sys
from collections.abc import Mapping
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

import torch

_TORCHMETRICS = {
    "Metric": "utilities.checks",  # Its circle of imports cannot be entered at `metric`.
    "MetricCollection": "collections",
    "__version__": "__about__",
}
_COUNTER = "torch.utils.flop_counter"


class _CompilerPart(SimpleNamespace):
    """Stands for the module `of`, with the answers that process groups and DDP need."""

    def __getattr__(self, key: str) -> Any:
        return getattr(importlib.import_module(f"torch._dynamo.{self.of}"), key)


# Until something is compiled, there is no compiled module, and no graph to break or to leave.
_IDLE_COMPILER = {
    "OptimizedModule": type("OptimizedModule", (), {}),
    "graph_break": lambda *arguments: None,
    "disable": lambda function=None, *arguments, **options: function or (lambda own: own),
    "utils": _CompilerPart(of="utils", get_optimize_ddp_mode=lambda: "ddp_optimizer"),
    "trace_rules": _CompilerPart(of="trace_rules", clear_lru_cache=lambda: None),
}


def defer_unused_packages() -> None:
    if "torchmetrics" not in sys.modules:
        _Deferred("torchmetrics", {"_logger": logging.getLogger("torchmetrics")}, _TORCHMETRICS)
    if "torch._dynamo" not in sys.modules:
        vars(torch)["_dynamo"] = _Deferred("torch._dynamo", _IDLE_COMPILER, {}).package
    if _COUNTER not in sys.modules:

        def new_counter(*arguments: Any, **options: Any) -> Any:
            counting.complete()
            return counting.package.FlopCounterMode(*arguments, **options)

        counting = _Deferred(_COUNTER, {"FlopCounterMode": new_counter}, {})
        vars(torch.utils)["flop_counter"] = counting.package


class _Deferred(Loader):
    """A package whose `__init__` has not run. `places` are its modules that have some names."""

    def __init__(self, name: str, stand_ins: Mapping[str, Any], places: Mapping[str, str]) -> None:
        spec = importlib.util.find_spec(name)
        assert spec and spec.loader
        self.package = sys.modules[name] = importlib.util.module_from_spec(spec)
        self._name, self._stand_ins, self._places = name, stand_ins, places
        self._run, self._is_looking = spec.loader.exec_module, False
        vars(self.package)["__getattr__"] = self._attribute
        sys.meta_path.insert(0, self)

    def _attribute(self, key: str) -> Any:
        if key in self._stand_ins:
            return self._stand_ins[key]
        if key in self._places:
            before, self._is_looking = self._is_looking, True
            try:
                with contextlib.suppress(ImportError, AttributeError):
                    return getattr(
                        importlib.import_module(f"{self._name}.{self._places[key]}"), key
                    )
            finally:
                self._is_looking = before
        elif key.startswith("__") and key != "__all__":  # `inspect` asks every module for these.
            raise AttributeError(key)
        self.complete()
        return getattr(self.package, key)

    def complete(self) -> None:
        if vars(self.package).pop("__getattr__", None):
            self._run(self.package)

    def find_spec(self, name: str, *arguments: Any) -> ModuleSpec | None:
        """A module within it comes after its `__init__`, which may well import that module."""
        if not name.startswith(f"{self._name}.") or self._is_looking:
            return None
        self.complete()
        if name not in sys.modules:
            return None
        return ModuleSpec(name, self, loader_state=sys.modules.pop(name))

    def exec_module(self, module: ModuleType) -> None:
        """Puts back the module that was imported meanwhile, so that it does not run twice."""
        assert module.__spec__
        sys.modules[module.__name__] = module.__spec__.loader_state
