"""Targets, and the measures that flows start from."""

from rieszflow.applications.drawings.sources import Drawing, Picture, Smiley
from rieszflow.applications.image_sets.sources import ImageFolder, ImageSet
from rieszflow.applications.meshes.surfaces import Surface
from rieszflow.applications.tables.file_sources import TableStart, TableTarget
from rieszflow.applications.tables.python_sources import Samples
from rieszflow.problem.atoms import Atoms, Mixture, Outline
from rieszflow.problem.starts import Dirac, Diracs, Gaussian, Uniform

__all__ = [
    "Atoms",
    "Dirac",
    "Diracs",
    "Drawing",
    "Gaussian",
    "ImageFolder",
    "ImageSet",
    "Mixture",
    "Outline",
    "Picture",
    "Samples",
    "Smiley",
    "Surface",
    "TableStart",
    "TableTarget",
    "Uniform",
]
