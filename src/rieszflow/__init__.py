"""Wasserstein gradient flows of MMD with Riesz kernels.

Names load on first use, so that `mmd2` does not wait for Lightning, nor `--help` for torch.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rieszflow import exact, extend, measures
    from rieszflow.api import flow, load, resume, select
    from rieszflow.core.errors import DerivativeError, DivergenceError, InputError, RieszflowError
    from rieszflow.core.kernels import Riesz, RieszL1
    from rieszflow.core.schedules import Constant, Growing, Piecewise
    from rieszflow.domains.box import Box
    from rieszflow.domains.curve import Curve
    from rieszflow.domains.mesh import Mesh
    from rieszflow.domains.sphere import Sphere
    from rieszflow.functionals.base import WeightedSum
    from rieszflow.functionals.branching import Branching
    from rieszflow.functionals.custom import PairEnergy, Potential
    from rieszflow.functionals.riesz import Attraction, Barycenter, Discrepancy, Interaction
    from rieszflow.networks.conv import Conv
    from rieszflow.pairsums.discrepancy import mmd2
    from rieszflow.runs.results import FlowResult
    from rieszflow.schemes.generative.scheme import Generative
    from rieszflow.schemes.minimize import Minimize
    from rieszflow.schemes.neural import Backward, Forward
    from rieszflow.schemes.particle import Particle
    from rieszflow.schemes.select import Select

__all__ = [
    "Attraction",
    "Backward",
    "Barycenter",
    "Box",
    "Branching",
    "Constant",
    "Conv",
    "Curve",
    "DerivativeError",
    "Discrepancy",
    "DivergenceError",
    "FlowResult",
    "Forward",
    "Generative",
    "Growing",
    "InputError",
    "Interaction",
    "Mesh",
    "Minimize",
    "PairEnergy",
    "Particle",
    "Piecewise",
    "Potential",
    "Riesz",
    "RieszL1",
    "RieszflowError",
    "Select",
    "Sphere",
    "WeightedSum",
    "exact",
    "extend",
    "flow",
    "load",
    "measures",
    "mmd2",
    "resume",
    "select",
]

_HOMES = {
    "api": ("flow", "load", "resume", "select"),
    "domains.box": ("Box",),
    "domains.curve": ("Curve",),
    "domains.mesh": ("Mesh",),
    "domains.sphere": ("Sphere",),
    "networks.conv": ("Conv",),
    "schemes.generative.scheme": ("Generative",),
    "schemes.minimize": ("Minimize",),
    "schemes.select": ("Select",),
    "runs.results": ("FlowResult",),
    "pairsums.discrepancy": ("mmd2",),
    "core.errors": ("DerivativeError", "DivergenceError", "InputError", "RieszflowError"),
    "functionals.base": ("WeightedSum",),
    "functionals.branching": ("Branching",),
    "functionals.custom": ("PairEnergy", "Potential"),
    "functionals.riesz": ("Attraction", "Barycenter", "Discrepancy", "Interaction"),
    "core.kernels": ("Riesz", "RieszL1"),
    "core.schedules": ("Constant", "Growing", "Piecewise"),
    "schemes.neural": ("Backward", "Forward"),
    "schemes.particle": ("Particle",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"rieszflow.{home}"), name)
    if name in __all__:
        return importlib.import_module(f"rieszflow.{name}")
    raise AttributeError(f"module 'rieszflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
