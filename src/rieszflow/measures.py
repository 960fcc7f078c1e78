"""Targets, and the measures that flows start from. Those of applications load on first use."""

import importlib
from typing import TYPE_CHECKING, Any

from rieszflow.problem.atoms import Atoms, Mixture, Outline
from rieszflow.problem.starts import Dirac, Diracs, Gaussian, Uniform

if TYPE_CHECKING:
    from rieszflow.applications.drawings.sources import Drawing, Picture, Smiley
    from rieszflow.applications.image_sets.sources import ImageFolder, ImageSet
    from rieszflow.applications.meshes.surfaces import Surface
    from rieszflow.applications.tables.file_sources import TableStart, TableTarget
    from rieszflow.applications.tables.python_sources import Samples

__all__ = [
    "Atoms", "Dirac", "Diracs", "Drawing", "Gaussian", "ImageFolder", "ImageSet", "Mixture",
    "Outline", "Picture", "Samples", "Smiley", "Surface", "TableStart", "TableTarget", "Uniform",
]  # fmt: skip
_APPLIED = {
    **dict.fromkeys(("Drawing", "Picture", "Smiley"), "drawings.sources"),
    **dict.fromkeys(("ImageFolder", "ImageSet"), "image_sets.sources"),
    **dict.fromkeys(("TableStart", "TableTarget"), "tables.file_sources"),
    "Surface": "meshes.surfaces",
    "Samples": "tables.python_sources",
}


def __getattr__(name: str) -> Any:
    if name not in _APPLIED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"rieszflow.applications.{_APPLIED[name]}"), name)


def __dir__() -> list[str]:
    return __all__
