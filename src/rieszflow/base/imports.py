"""The one place where a name in a config becomes code, and where that can be forbidden."""

import contextlib
import importlib
import pkgutil
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from functools import reduce
from typing import Any

from rieszflow.base.errors import InputError

_TRUSTED = ContextVar("trusted", default=True)
# A stored run names its kind of data, its domain and its purpose. These define the built-in ones.
_APPLICATIONS = {
    "array": "problem.arrays",
    "box": "problem.domains.box",
    "torus": "problem.domains.torus",
    "sphere": "problem.domains.sphere",
    "table": "applications.tables.kind",
    "picture": "applications.drawings.kind",
    "images": "applications.image_sets.kind",
    "curve": "applications.curves.curve",
    "mesh": "applications.meshes.mesh",
    "rows": "applications.selection.select",
    "sampler": "applications.samplers.purpose",
}


class UntrustedError(InputError):
    """A stored run names code outside rieszflow."""


@contextlib.contextmanager
def trusting(trusted: bool) -> Iterator[None]:
    token = _TRUSTED.set(trusted)
    try:
        yield
    finally:
        _TRUSTED.reset(token)


def imported(path: str) -> Any:
    """The object at a dotted path. Raises ValueError if there is none."""
    if not (_TRUSTED.get() or (path.startswith("rieszflow.") and _is_harmless(_resolved(path)))):
        raise UntrustedError(
            f"This run needs {path}, and importing that runs code outside rieszflow. If you trust "
            "the run's source, say so with trust=true."
        )
    return _resolved(path)


def if_named(value: Any) -> Any:
    """For a setting that takes an object or its dotted path."""
    return imported(value) if isinstance(value, str) else value


def import_application(name: str) -> None:
    if name in _APPLICATIONS:
        importlib.import_module(f"rieszflow.{_APPLICATIONS[name]}")


def extra(module: str, name: str) -> Any:
    """A module that comes with the extra of this name."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"This needs the package {module}: install rieszflow with its extra [{name}]."
        ) from None


def path_of(value: Any) -> str | None:
    """The dotted path of a class or function; None for a lambda, a local or an instance."""
    module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
    for home in (*(f"rieszflow{own}" for own in ("", ".measures", ".kernels", ".exact")), module):
        with contextlib.suppress(AttributeError, KeyError):
            if reduce(getattr, name.split("."), sys.modules[home]) is value:
                return f"{home}.{name}"
    return None


def _is_harmless(value: Any) -> bool:
    """Our classes and formulas. Our modules import others, so a path need not end in rieszflow."""
    home = "rieszflow." if isinstance(value, type) else "rieszflow.problem.exact."
    return str(getattr(value, "__module__", "")).startswith(home)


def _resolved(path: str) -> Any:
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"it cannot be imported ({error}); check it and PYTHONPATH") from None
