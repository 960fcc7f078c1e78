"""Targets, and the measures that flows start from."""

from rieszflow.data.atoms import Atoms, Mixture, Outline
from rieszflow.data.starts import Dirac, Diracs, Gaussian, Uniform
from rieszflow.images.sources import ImageFolder, ImageSet
from rieszflow.pictures.sources import Drawing, Picture, Smiley
from rieszflow.shapes.surfaces import Surface
from rieszflow.tables.sources import Samples, TableStart, TableTarget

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
