"""A functional bound to its kernel and target: F as a function of the particles."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import as_points, as_weights, normalised, shaped_points, shaped_weights
from rieszflow.base.clouds import Cloud, Field, Measure, attach_gradient
from rieszflow.base.distances import Distances
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Kernel, chosen_kernel, refuse_singular
from rieszflow.base.precision import cloud_dtype
from rieszflow.base.ranks import ALONE, Ranks
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.pairsums.choice import FLOW_TOLERANCE, Method, flow_sums
from rieszflow.problem.domains.region import Region
from rieszflow.problem.functionals.base import Functional, Kink, Scene, leading_kernel
from rieszflow.problem.functionals.internal import internal_terms
from rieszflow.problem.functionals.kernel_energies import Discrepancy, Interaction, flows_kernel
from rieszflow.problem.functionals.landing import Landing
from rieszflow.problem.functionals.whole_cloud import as_functional
from rieszflow.problem.target import Target, TargetSource, in_raw_units
from rieszflow.problem.torch_data import TorchData, is_torch_data, read_items


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Energy:
    """F(x) = F(Σᵢ δ(xᵢ) / N): a functional with its target and kernel, called on N points.

    Args:
        functional: By default the MMD to the target, and without one the interaction energy. A
            plain function is a `CloudEnergy`.
        target: Points of shape (M, d), or any other target of `flow`, in raw units.
        kernel: By default Riesz's with r = 1. A width that is left out follows from the target,
            and without one from a length of 1.
        weights: One for each of the target's points.
        method: How pairs are summed, as in `mmd2`. Small clouds are summed exactly.

    >>> energy, x = Energy(target=[[3.0, 4.0]]), torch.zeros(1, 2)
    >>> energy(x).item(), energy.velocity(x).mul(5).round().tolist()
    (5.0, [[3.0, 4.0]])
    """

    functional: Functional
    scene: Scene
    ranks: Ranks = ALONE
    region: Region | None = None
    trained_target: tuple[Any, Any] | None = None  # Points and weights that have gradients.
    # A step sets these for its batches. `dtype` is the type to sum in; see `Cloud` for the others.
    in_step: bool = False  # Then the ranks divide `__call__`, whose gradient is only that in x.
    dtype: torch.dtype | None = None
    pair_factor: float = 1.0
    seed: int = 0
    moved_density: Callable[[], Tensor] | None = None  # Gives log ρ at the batch's moved points.
    _method: Method | None = None  # Until the sums are `suited_to` a cloud.

    def __init__(
        self,
        functional: Functional | Callable[..., Tensor] | None = None,
        target: Tensor | ArrayLike | TargetSource | TorchData | Scene | None = None,
        kernel: Kernel | None = None,
        *,
        weights: Tensor | ArrayLike | None = None,
        method: Method = "auto",
    ) -> None:
        functional = as_functional(functional)
        usual = Interaction() if target is None else Discrepancy()
        own: dict[str, Any] = {"functional": functional or usual, "scene": target}
        if not isinstance(target, Scene):  # A run has loaded its target and chosen its sums.
            target = read_items(target, 0).flatten(1) if is_torch_data(target) else target
            kernel = flows_kernel(own["functional"], chosen_kernel(1, kernel))
            own |= {"scene": _scene(_loaded(target, weights), kernel, method), "_method": method}
            if any(getattr(given, "requires_grad", False) for given in (target, weights)):
                own["trained_target"] = target, weights
        vars(self).update(own)

    def __call__(
        self,
        x: Tensor | ArrayLike,
        time: float | Tensor | None = None,
        log_density: Tensor | ArrayLike | None = None,
    ) -> Tensor:
        """F at points of shape (N, d), as a scalar.

        `time` is for potentials that take one. An internal energy needs the `log_density` at x.
        """
        x, energy = shaped_points(x, "x"), self if time is None else self.at_time(time)
        if self.in_step:
            value, gradient = energy.batch_field(x)

            def again(x: Tensor) -> Tensor:
                return _differentiable_field(energy, x).gradient / len(x)

            value = attach_gradient(value, x, gradient / len(x), again)
        else:
            value = _differentiable_field(energy, x).value
        if self.diffuses:
            if log_density is None and self.moved_density:
                log_density = self.moved_density()
            if log_density is None or torch.as_tensor(log_density).shape != x.shape[:1]:
                raise InputError(
                    "An internal energy needs log_density=…, one value for each point."
                )
            value = value + self.internal(torch.as_tensor(log_density).to(value))
        return value.to(x.dtype)

    def velocity(self, x: Tensor | ArrayLike, time: float | Tensor | None = None) -> Tensor:
        """−N ∇F: how the gradient flow moves each of the points.

        Like F itself, it is differentiable in x, the target, and the parameters of your potentials
        and kernels. Memory stays linear in N.
        """
        if self.diffuses:
            raise InputError(
                "Points alone do not tell an internal energy's force: drop that term, or ask the "
                "result of a flow for its velocity."
            )
        energy = self if time is None else self.at_time(time)
        return -_differentiable_field(energy, shaped_points(x, "x")).gradient

    @property
    def diffuses(self) -> bool:
        """Whether F has an internal energy. `at` and the fields leave that out."""
        return bool(internal_terms(self.functional))

    def internal(self, log_density: Any) -> Tensor:
        """The internal energy of a cloud that has this density at its points. 0 if F has none."""
        if not (terms := internal_terms(self.functional)):
            return torch.zeros(())
        return torch.stack([w * term.per_mass(log_density).mean() for w, term in terms]).sum()

    def pressures(self, log_density: Tensor) -> tuple[Tensor, Tensor]:
        """At each point, the pressure P over ρ, and dP/dρ. For θ `Entropy()` both are θ."""
        with torch.enable_grad():
            logarithm = log_density.detach().requires_grad_()
            total = self.internal(logarithm) * len(logarithm)
            (first,) = torch.autograd.grad(total, logarithm, create_graph=True)
            (second,) = torch.autograd.grad((first + 0 * logarithm).sum(), logarithm)
        if ((stiffness := first.detach() + second) < -1e-9 * first.abs()).any():
            raise InputError("An InternalEnergy that is not convex is ill-posed: make it convex.")
        return first.detach(), stiffness.clamp_min(0)

    @property
    def kernel(self) -> Kernel:
        return self.scene.sums.kernel

    @property
    def leading_kernel(self) -> Kernel:
        """Among the terms' kernels, the one that decides how atoms split."""
        return leading_kernel(self.functional, self.kernel)

    @property
    def keeps_atoms(self) -> bool:
        """Whether coincident particles feel one and the same force, and so never part."""
        return self.leading_kernel.is_smooth and self.functional.only_kernel_repels()

    def replaced(self, **attributes: Any) -> Self:
        """A copy with other attributes."""
        new = copy.copy(self)
        vars(new).update(attributes)
        return new

    def at_time(self, time: float | Tensor) -> Self:
        """With its potentials at that time. At first they are at time 0."""
        return self.replaced(scene=replace(self.scene, time=time))

    def suited_to(self, x: Tensor, tolerance: float = FLOW_TOLERANCE) -> Self:
        """With the pair sums that are cheapest for a cloud of this size, on its device."""
        if self._method is None:
            return self
        (n, dim), target = x.shape, self.scene.given_target
        if target and target.dim != dim:
            raise InputError(f"x has {dim} columns, and the target {target.dim}: give as many.")
        sizes: Any = {"n": n, "m": len(target.measure.points) if target else 0, "dim": dim}
        options: Any = (
            {"tolerance": tolerance, "may_slice": False} if self._method == "auto" else {}
        )
        sums = flow_sums(self._method, self.kernel, **sizes, device=x.device.type, **options)
        return self.replaced(scene=replace(self.scene, sums=sums, warm={}), _method=None)

    def local_field(self, cloud: Cloud) -> Field:
        """This rank's part of F and its rows of the gradient. In a domain, that is tangent."""
        value, gradient = self._unconfined_field(cloud)
        return Field(value, self.tangent(cloud.points[cloud.rows], gradient))

    # Without a domain, the next five change nothing. `Region` explains them.

    def confined(self, x: Tensor) -> Tensor:
        return self.region.project(x) if self.region else x

    def wrapped(self, x: Tensor) -> Tensor:
        return self.region.wrapped(x) if self.region else x

    def lifted(self, x: Tensor, near: Tensor) -> Tensor:
        return self.region.lifted(x, near) if self.region else x

    def folded(self, x: Tensor) -> Tensor:
        return self.region.fold(x) if self.region else x

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        return self.region.tangent(x, gradient) if self.region else gradient

    def landing(self, x: Tensor) -> Landing | None:
        """The target's atoms that could hold these particles."""
        return Landing.of(self.functional, self.scene, x)

    def at(self, particles: Tensor, seed: int = 0) -> Field:
        """F and the whole Wasserstein gradient, in float64, the same on every rank.

        The gradient is 0 for a particle that an atom of the target holds.
        """
        cloud = Cloud.uniform(particles.to(cloud_dtype(particles)), self.ranks, seed=seed)
        value, gradient = self.suited_to(particles).local_field(cloud)
        gradient = self.ranks.gather(gradient, len(particles)).double()
        if landing := self.landing(particles):
            gradient = landing.slowed(particles.double(), gradient)
        return Field(self.ranks.sum(value), gradient)

    def kinks(self, particles: Tensor) -> list[Kink]:
        return self.functional.kinks(particles, self.suited_to(particles).scene)

    def captured_tensors(self, particles: Tensor) -> list[Tensor]:
        return self.functional.captured_tensors(particles, self.scene)

    def _unconfined_field(self, cloud: Cloud) -> Field:
        field = self.functional.field(replace(cloud, points=self.wrapped(cloud.points)), self.scene)
        penalty = self.region.penalty(cloud) if self.region else None
        return field.plus(penalty) if penalty else field

    def batch_field(self, x: Tensor) -> Field:
        """F and its whole gradient on a step's batch, with the work divided among the ranks."""
        points = x.detach().to(self.dtype or x.dtype)
        cloud = Cloud.uniform(points, self.ranks, self.pair_factor, self.seed)
        with plain_arithmetic():
            value, gradient = self.suited_to(x)._unconfined_field(cloud)  # noqa: SLF001
        return Field(self.ranks.sum(value), self.ranks.gather(gradient, len(x)).to(x.dtype))


def _differentiable_field(energy: Energy, x: Tensor) -> Field:
    scene = energy.suited_to(x).scene
    if energy.trained_target:  # Read again, as an optimiser changes it in place.
        target, weights = energy.trained_target
        points = shaped_points(target, "target")
        weights = normalised(shaped_weights(weights, points, "weights"), "weights")
        scene = replace(scene, given_target=Target(Measure(points.double(), weights), "array"))
    cloud = replace(Cloud.uniform(x, ALONE, energy.pair_factor, energy.seed), points=x)
    with plain_arithmetic():
        return energy.functional.differentiable_field(cloud, scene)


def _scene(target: Target | None, kernel: Kernel, method: Method) -> Scene:
    spread = 1.0
    if target:
        refuse_singular(kernel)
        spread = Distances.drawn(target.measure.points, target.measure, kernel.norm).spread
    return Scene(flow_sums(method, kernel.fitted(spread), n=1, m=0, dim=1), target, spread=spread)


def _loaded(target: Any, weights: Tensor | ArrayLike | None) -> Target | None:
    if target is not None and not isinstance(target, TargetSource):
        points = as_points(target, "target").detach().cpu().double().clone()
        return Target(Measure(points, as_weights(weights, points, "weights").cpu()), "array")
    if weights is not None:
        raise InputError("weights belong to a target that is an array: give one, or drop them.")
    return None if target is None else in_raw_units(target).load(target.default_particles)
