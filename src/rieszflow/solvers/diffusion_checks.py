"""Refuses, by name, the diffusions that a scheme cannot follow."""

import math

import torch
from torch import Tensor

from rieszflow.base.errors import DivergenceError, InputError
from rieszflow.problem.densities import estimated_log_density, has_density, is_sample
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import acts_alone, internal_terms, needs_density
from rieszflow.problem.functionals.whole_cloud import CloudEnergy
from rieszflow.problem.starts import Start

_MOST_DIMENSIONS = 32  # Each point's Jacobian has d² numbers, and its determinant costs d³.
_FLAT = 1e-9  # Of a sample's largest extent.
_CORE = 0.1  # In spreads.
_LEAST_CORE = 20  # Particles.
_SHRINKINGS = (1, 0.1, 0.01, 0.001)


def check_diffusion(energy: Energy) -> None:
    if any(weight < 0 for weight, _ in internal_terms(energy.functional)):
        raise InputError(
            "An internal energy with a negative weight runs a diffusion backwards, which is "
            "ill-posed: give it a positive weight."
        )
    if energy.region and not isinstance(energy.region, BoxRegion):
        raise InputError(
            "No diffusion runs in this domain: use none, or a box or a torus with scheme=particle."
        )


def check_smooth_start(start: Start, particles: Tensor, energy: Energy) -> None:
    """For the neural schemes, whose maps carry a density along."""
    instead = "" if needs_density(energy.functional) else ", or use scheme=particle"
    if start.region:
        raise InputError(f"A diffusion's networks know no boundary: drop the domain{instead}.")
    for _, term in energy.functional.weighted_terms():
        if isinstance(term, CloudEnergy) or (acts_alone(term) and not term.is_gradient()):
            what = "a CloudEnergy" if isinstance(term, CloudEnergy) else "this diffusivity"
            raise InputError(f"A diffusion's networks cannot follow {what}: drop it{instead}.")
    if start.dim > _MOST_DIMENSIONS:
        raise InputError(
            f"log det ∇T is too costly in {start.dim} dimensions: take at most "
            f"{_MOST_DIMENSIONS}{instead}."
        )
    if has_density(start) or not (is_sample(particles) or start.widths is not None):
        return
    extents = torch.linalg.svdvals(particles - particles.mean(0))
    if extents[0] and extents[-1] <= _FLAT * extents[0]:
        raise InputError(
            f"The start is flat in some direction, so it has no density: give it a width{instead}."
        )
    if extents[0] and needs_density(energy.functional):
        raise InputError(
            "This internal energy needs the start's density, which a sample does not tell: start "
            "from init=gaussian, uniform, dirac or diracs."
        )


def check_blow_up(energy: Energy, x: Tensor, spread: float, time: float) -> None:
    """Raises once the densest spot holds so much mass that shrinking it lowers F without end."""
    if not energy.leading_kernel.is_singular:
        return
    log_density, radius = estimated_log_density(x), _CORE * spread
    offsets = x - x[log_density.argmax()]
    core, values = offsets.norm(dim=1) < radius, []
    if core.sum() < _LEAST_CORE:
        return
    for factor in _SHRINKINGS:
        shrunk = x + (factor - 1) * offsets * core[:, None]
        denser = log_density - core * x.shape[1] * math.log(factor)
        values.append(float(energy.at(shrunk).value + energy.internal(denser)))
        if len(values) > 1 and not values[-1] < values[-2]:
            return
    raise DivergenceError(
        f"The flow blows up soon after t = {time:.3g}: {core.double().mean():.0%} of the mass lies "
        f"within {radius:.2g} of one point, where attraction beats diffusion at every scale. Lower "
        "t_end or the attraction."
    )


def check_forward_diffusion(log_density: Tensor | None, objective: str) -> None:
    if log_density is not None and log_density.isposinf().any():
        raise InputError(
            "A diffusion leaves an atom at infinite speed, so the forward scheme cannot start "
            "there: use scheme=backward, or init=gaussian."
        )
    if objective != "quadratic":
        raise InputError("The quotient objective is not for diffusions: drop scheme.objective.")
