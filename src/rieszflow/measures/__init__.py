"""Targets, and the measures that flows start from."""

from rieszflow.measures.atoms import Atoms, Mixture, Outline
from rieszflow.measures.image_folder import ImageFolder
from rieszflow.measures.image_sets import ImageSet
from rieszflow.measures.pictures import Drawing, Picture, Smiley
from rieszflow.measures.starts import Dirac, Diracs, Gaussian, Uniform
from rieszflow.measures.surfaces import Surface
from rieszflow.measures.tables import Samples, TableStart, TableTarget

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
