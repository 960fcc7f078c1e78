"""The diffusions whose flow is known."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.radial import Log
from rieszflow.base.streams import stream
from rieszflow.pairsums.discrepancy import mmd2
from rieszflow.problem.densities import even_sample, is_sample
from rieszflow.problem.exact.diffusions import (
    Barenblatt,
    OrnsteinUhlenbeck,
    harmonic,
    keller_segel_moment,
)
from rieszflow.problem.functionals.custom import Potential
from rieszflow.problem.functionals.internal import Entropy, InternalEnergy, PorousMedium
from rieszflow.problem.functionals.kernel_energies import Interaction
from rieszflow.problem.starts import Start
from rieszflow.runs.references.base import Reference, sphere_lines
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.schemes.neural import NeuralScheme

_EXACT_POINTS = 4096  # That stand for the exact law in a D².


def diffusion_reference(spec: FlowSpec) -> Reference | None:
    terms, start = [(w, f) for w, f in spec.energy.functional.weighted_terms() if w], spec.start
    internal = [(w, f) for w, f in terms if isinstance(f, InternalEnergy)]
    if spec.target or len(internal) > 1 or len(terms) > 2 or not internal[0][1].is_gradient():
        return None
    (strength, pressure), others = internal[0], [term for term in terms if term not in internal]
    if not others and len(start.atoms) == 1 and start.widths is None:
        m = pressure.m if type(pressure) is PorousMedium else type(pressure) is Entropy
        return _FromAtom(Barenblatt(start.dim, m), start.atoms[0], strength) if m else None
    if type(pressure) is not Entropy:
        return None
    weight, other = others[0] if others else (0.0, Potential(function=harmonic))
    if type(other) is Interaction and start.dim == 2:
        is_log = type(other.kernel or spec.energy.kernel) is Log
        return _KellerSegel(start, -weight, strength) if is_log else None
    is_gaussian = start.noise == "gaussian" or (
        start.noise == "none" and not is_sample(spec.origin)
    )
    if type(other) is Potential and other.function is harmonic and is_gaussian:
        std = 0.0 if start.widths is None else start.widths
        exact = OrnsteinUhlenbeck(start.atoms, std, start.weights, weight, 0.0, strength)
        return _Gaussians(exact, has_density=isinstance(spec.scheme, NeuralScheme))
    return None


class _FromAtom(Reference):
    """A weight on the energy only speeds up the time."""

    headline = "radial_error_limit"

    def __init__(self, exact: Barenblatt, centre: Tensor, speed: float) -> None:
        self.exact, self.centre, self.speed = exact, centre, speed

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        x = particles.cpu() - self.centre
        return {self.headline: self.exact.radial_error(x, self.speed * time) if time else 0.0}

    def support(self, time: float) -> list[np.ndarray]:
        if self.exact.m == 1:
            return []
        return sphere_lines(self.centre, float(self.exact.radial_quantiles(1, self.speed * time)))

    def log_density(self, x: Tensor, time: float) -> Tensor:
        return self.exact.log_density(x - self.centre, self.speed * time)


class _Gaussians(Reference):
    def __init__(self, exact: OrnsteinUhlenbeck, has_density: bool) -> None:
        self.exact, self.headline = exact, "kl_error" if has_density else "mmd2_limit"

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        means, widths = self.exact.means, self.exact.covariance.diagonal().sqrt()
        if time:
            gaussians = self.exact.at(time).component_distribution
            means, widths = gaussians.mean, gaussians.stddev[0]
        law = Start(means, self.exact.weights, "gaussian", widths)
        exact = even_sample(law, _EXACT_POINTS, stream("exact"))
        return {"mmd2_limit": float(mmd2(particles.cpu(), exact))}

    def density_errors(self, x: Tensor, log_density: Tensor, time: float) -> dict[str, float]:
        """KL(ρ‖π) + KL(π‖ρ) = E (π/ρ − 1) log(π/ρ), in which no term is negative."""
        ratios = self.log_density(x, time) - log_density if time else torch.zeros(1)
        return {"kl_error": float((ratios.expm1() * ratios).mean())}

    def log_density(self, x: Tensor, time: float) -> Tensor:
        return self.exact.at(time).log_prob(x)


class _KellerSegel(Reference):
    """Only its second moment is known."""

    headline = "moment_error"

    def __init__(self, start: Start, chi: float, temperature: float) -> None:
        self.centre, self.chi, self.temperature = start.weights @ start.atoms, chi, temperature
        noise = 0.0 if start.widths is None else float(start.widths.square().sum())
        self.first = float(start.weights @ (start.atoms - self.centre).square().sum(1))
        self.first += noise / (3 if start.noise == "uniform" else 1)

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        moment = float((particles.cpu() - self.centre).square().sum(1).mean())
        exact = keller_segel_moment(self.first, self.chi, time, self.temperature)
        return {"second_moment": moment, self.headline: abs(moment - exact)}
