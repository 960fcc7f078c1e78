"""What a step with an internal energy adds: log ρ(T(x)) = log ρ(x) − log det ∇T(x)."""

import math
from dataclasses import replace

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.base.neighbours import nearest
from rieszflow.problem.densities import start_log_density
from rieszflow.problem.starts import Start
from rieszflow.solvers.networks.gates import Gates
from rieszflow.solvers.networks.smooth import Fit, SmoothTransport
from rieszflow.solvers.steps.score_matching import (
    LinearStep,
    best_fit,
    fit_with,
    followed,
    wide_layer,
)
from rieszflow.solvers.task import Task

_PROBES = 4096
_LEAST_STRETCH = 0.2  # A map that squeezes any direction further is penalised.
_PENALTY = 100.0  # Enough that one probe in a thousand outweighs a step's gain.
_LARGE_MAP = 32  # Gates. From so many on, a search for them takes as long as several steps.
_STEPS_PER_SEARCH = {False: 6, True: 10}  # By whether the map is large.


class MovedDensity:
    """Starts the network on a step from x, and follows the density under it.

    Args:
        task: Its particles are the training points.
        network: An untrained one.
        x: Where the transport cost is 0. Under BDF2 that is ahead of the particles.
        tau: The step's size.
        z: The latents, which scatter the particles of atoms.
        implicitness: 1 for the backward scheme. With 0 the guess would be Euler's step.
    """

    def __init__(
        self, task: Task, network: SmoothTransport, x: Tensor, tau: float, z: Tensor,
        implicitness: float,
    ) -> None:  # fmt: skip
        assert task.log_density is not None
        self.network, y, gradient = network, task.particles, task.gradient
        self.before, scatter = task.log_density, 0.0
        if self.before.isposinf().all():
            scatter = _best_scatter(task, z.double())
            y = y + scatter * z.double()
            self.before = start_log_density(scattered(task.particles, scatter), y)
            gradient = task.energy_at(y).gradient
        network.place(y, scatter)
        self.pressure, stiffness = task.energy.pressures(self.before)
        self.stiffness, spread = implicitness * tau * stiffness, network.spread
        drift, pressure = x - y - tau * gradient, tau * self.pressure / spread
        linear = LinearStep(network.standardised(y), drift, pressure, self.stiffness / spread**2)
        fit = _first_fit(task, linear)
        # At rest the forces cancel. The step then is solved to a fraction of each, not of the sum.
        self.length = math.hypot(float(fit.weights.norm()), rms(pressure[:, None]))
        network.start_from(fit, y, self.length)
        self._probes = network.features(
            _probes(network, y, task.shared_stream("probes")), to_train=True
        )
        self.shorten_until_invertible(self.jacobians())

    def jacobians(self) -> Tensor:
        return self.network.jacobians(self.network.particle_features)

    def after(self) -> Tensor:
        """log ρ at the moved training points."""
        return self.before - self.jacobians().logdet()

    def derivative(self, tau: float) -> Tensor:
        """The internal energy's along v = (T − id)/τ, with a damping of order τ.

        Without that, Euler's step would be unstable at the scale √τ, and at all finer ones.
        """
        slopes = (self.jacobians() - torch.eye(self.network.dim).to(self.before)) / tau
        damping = self.stiffness * slopes.square().sum((1, 2)) / 2
        return (damping - self.pressure * slopes.diagonal(dim1=1, dim2=2).sum(1)).mean()

    def folding(self) -> Tensor:
        """A penalty that is 0 unless T is about to fold between or beyond the particles."""
        jacobians = self.network.jacobians(self._probes)
        lacks = _LEAST_STRETCH - _least_stretches(jacobians)
        return _PENALTY * lacks.square().sum() / len(jacobians)

    @torch.no_grad()
    def shorten_until_invertible(self, jacobians: Tensor | None = None) -> float:
        """Halves the move until T is monotone, and returns the fraction that is left.

        That is judged by these Jacobians, or else by those at the probes.
        """
        slopes = self.network.jacobians(self._probes) if jacobians is None else jacobians
        least, fraction = min(_least_stretches(slopes).tolist(), default=1), 1.0
        while not 1 + fraction * (least - 1) > 0:
            fraction /= 2
        self.network.weights.mul_(fraction)
        return fraction


def scattered(points: Tensor, scatter: float) -> Start:
    """The law of x + scatter · z, for x among the points."""
    atoms, counts = points.unique(dim=0, return_counts=True)
    widths = torch.full_like(atoms[0], scatter)
    return Start(atoms, counts.double() / len(points), "gaussian", widths)


def _first_fit(task: Task, linear: LinearStep) -> Fit:
    """Adaptive steps change the cloud little, so most reuse or refine the previous step's gates."""
    rng, x = task.shared_stream("gates"), linear.x
    if not task.is_adaptive or (kept := task.memory.get("layers")) is None:
        return best_fit(linear, rng)
    layers = [Gates(centres.to(x), widths.to(x)) for centres, widths in kept]
    sizes = [len(gates.widths) for gates in layers]
    is_large = x.shape[1] <= 3 and sum(sizes) >= _LARGE_MAP
    is_due = task.number % _STEPS_PER_SEARCH[is_large] == 1
    if is_large and x.shape[1] == 3:  # A search takes slow fluxes between wells for noise.
        return fit_with(linear, [wide_layer(x, rng)] if is_due or sizes[1:] else layers)
    if is_large and not is_due:
        return fit_with(linear, [followed(x, gates) for gates in layers])
    if is_due and not is_large:
        return best_fit(linear, rng)
    return best_fit(linear, rng, 2 * max(sizes, default=0))


def _best_scatter(task: Task, z: Tensor) -> float:
    """The ε for which x + εz is the best step from atoms."""
    atoms = scattered(task.particles, 1.0)

    def objective(logarithm: float) -> float:
        y = task.particles + (scatter := math.exp(logarithm)) * z
        log_density = start_log_density(replace(atoms, widths=torch.full_like(z[0], scatter)), y)
        energy = task.energy_at(y).value + task.energy.internal(log_density)
        return rms(scatter * z) ** 2 / (2 * task.tau) + float(energy)

    heat = math.log(task.tau) / 2
    bounds = heat - 20, heat + 20
    return math.exp(minimize_scalar(objective, bounds=bounds, options={"xatol": 0.01}).x)


def _probes(network: SmoothTransport, y: Tensor, generator: torch.Generator) -> Tensor:
    """Points that lie off the particles by the nearest gate's width, and so far into the tails."""
    y = y[:_PROBES]
    if not network.sizes:
        return y
    widths = network.widths[nearest(network.standardised(y), network.centres, 1)] * network.spread
    return y + widths * torch.randn(y.shape, generator=generator).to(y)


def _least_stretches(jacobians: Tensor) -> Tensor:
    """The least ⟨e, ∇T e⟩ over unit vectors e, at those points where it is small.

    If it is positive everywhere, T is monotone, and so invertible.
    """
    symmetric = (jacobians + jacobians.mT) / 2
    margin = _LEAST_STRETCH * torch.eye(jacobians.shape[1]).to(jacobians)
    is_small = torch.linalg.cholesky_ex(symmetric.detach() - margin).info > 0
    return torch.linalg.eigvalsh(symmetric[is_small].nan_to_num())[:, 0]
