"""The interface of a functional, and sums of functionals."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.coincidence import has_atoms
from rieszflow.base.errors import DerivativeError, InputError
from rieszflow.base.kernels import Kernel
from rieszflow.base.periods import shortest
from rieszflow.base.settings import Number, Settings
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.choice import under_kernel
from rieszflow.pairsums.derivatives import Block, Inputs, Places, Scalar, evaluated
from rieszflow.problem.target import Kind, Target

Kink = Callable[[Tensor, Cloud], Field]
"""A part of the one-sided derivative DᵥF that is not linear in v.

There is one wherever F has no gradient, as at coincident particles under the kernel −‖x − y‖. It
maps the indices of a batch of particles, and their velocities v, to its value and gradient in v.
"""


Terms = list[tuple[float, "Functional"]]


def scaled_kink(kink: Kink, weight: float) -> Kink:
    return lambda index, velocities: kink(index, velocities).scaled(weight)


@dataclass(frozen=True, eq=False)
class Scene:
    """What a functional F(μ) may need beside μ: the kernel and the target.

    Args:
        sums: The kernel's pair sums: `interaction`, `potential` and `discrepancy` of a cloud. The
            first two take K − K(0) for K.
        given_target: The target ν, if there is one. `target` raises where there is none.
        warm: A functional may keep tensors here by name, to warm-start its next call. A run stores
            them with each step.
        spread: A typical distance within the target, from which a kernel's open width follows.
        time: The flow's time t, for a functional that `depends_on_time`.

    >>> class HalfRepulsion(Functional):
    ...     def field(self, cloud, scene: Scene):
    ...         return scene.sums.interaction(cloud).scaled(0.5)
    >>> import rieszflow as rf
    >>> rf.flow(None, "particle", init=[0.0, 8.0], functional=HalfRepulsion()).metrics["energy"][0]
    -1.0
    """

    sums: PairSums
    given_target: Target | None = None
    warm: dict[str, Tensor] = dataclasses.field(default_factory=dict)
    spread: float = 1.0
    time: float | Tensor = 0.0

    @property
    def target(self) -> Target:
        if self.given_target is None:
            raise InputError("This functional needs a target: give one, or use the interaction.")
        return self.given_target

    @property
    def kind(self) -> Kind:
        return self.given_target.kind if self.given_target else Kind()

    def sums_under(self, kernel: Kernel | None, x: Tensor) -> PairSums:
        """For a term at the points x that has its own kernel. None is the flow's."""
        if kernel is None:
            return self.sums
        size = len(self.given_target.measure.points) if self.given_target else 0
        return under_kernel(self.sums, kernel.fitted(self.spread), x, size)


class Functional(Settings):
    """F(μ) for an empirical measure. Functionals can be added, subtracted, and scaled by numbers.

    Its annotated fields are its arguments.

    >>> class Height(Functional):
    ...     def field(self, cloud, scene):
    ...         x = cloud.points[cloud.rows]
    ...         return Field(x.sum(1).double() @ cloud.weights[cloud.rows], torch.ones_like(x))
    >>> import rieszflow as rf
    >>> rf.flow(None, "particle", init=[0.0], functional=Height(), tau=1, t_end=2).particles.item()
    -2.0
    """

    # Whether F is a distance to the target, whose minimisers look like that.
    is_discrepancy: ClassVar[bool] = False
    # Whether F is 0 at the target, so that a decrease can be judged relative to F.
    has_zero: ClassVar[bool] = False
    # Whether `field` also takes a part of the particles, as a batch or to estimate `path_error`.
    takes_parts: ClassVar[bool] = False
    # Of the error that an adaptive step may usually make.
    error_share: ClassVar[float] = 1.0

    def is_gradient(self) -> bool:
        """Whether its force is the gradient of its value. If not, F need not fall."""
        return True

    def only_kernel_repels(self) -> bool:
        """Whether particles act on each other only through the kernel.

        If so, atoms split only if the kernel has a cusp at 0.
        """
        return False

    def depends_on_time(self) -> bool:
        """Whether `field` reads `scene.time`. Then F need not fall, and a flow never converges."""
        return False

    def is_built_of_kernels(self) -> bool:
        """If not, it may have a narrow barrier anywhere, so adaptive steps move only a little."""
        return self.is_discrepancy

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        """Those through which particles act on each other, if the flow's is the `default`."""
        return [default]

    def sums_per_field(self) -> float:
        """The cost of `field` over that of D², from which `path_error` sets its budget."""
        return 1

    def weighted_terms(self) -> Terms:
        """F as Σ αᵢ Fᵢ, where no Fᵢ is itself such a sum."""
        return [(1.0, self)]

    @abstractmethod
    def field(self, cloud: Cloud, scene: Scene) -> Field:
        """This rank's part of F, and the Wasserstein gradient at `cloud.rows`."""

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        """`field` on one rank, with derivatives in the points, the target and captured tensors.

        By default only the value has one, and only in the points. Any other raises.
        """
        target = scene.given_target.measure if scene.given_target else None
        others = (target.points, target.weights) if target else ()
        return self._known_field(cloud, scene, self._no_blocks, others)

    def captured_tensors(self, x: Tensor, scene: Scene) -> list[Tensor]:
        """The tensors that the user's functions in it read, when they are called at x."""
        return []

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        """What DᵥF has beyond ⟨gradient, v⟩. By default a one-sided difference, at atoms."""
        if not has_atoms(particles):
            return []

        def beyond_linear(index: Tensor, velocities: Cloud) -> Field:
            x, v = particles[index], velocities.points.double()
            epsilon = 1e-7 * float(x.abs().max() or 1) / float(v.abs().max() or 1)
            here = self.field(replace(velocities, points=x), scene)
            there = self.field(replace(velocities, points=x + epsilon * v), scene)
            # DᵥF is homogeneous in v, so it is ⟨v, its gradient in v⟩. A difference of F's values
            # would be lost in their rounding to float32.
            rows, jump = velocities.rows, there.gradient - here.gradient
            return Field(
                (jump * v[rows]).sum(1) @ velocities.weights[rows], jump.to(velocities.points)
            )

        return [beyond_linear]

    def _known_field(
        self,
        cloud: Cloud,
        scene: Scene,
        blocks: Callable[[Inputs], Iterable[Block]],
        others: Inputs,
    ) -> Field:
        """From `field`. The `blocks` are F again, as a function of the points and the `others`."""
        count = len(cloud.points)

        def quickly(inputs: Inputs, places: Places) -> tuple[Tensor, dict[int, Tensor]]:
            value, gradient = self.field(replace(cloud, points=inputs[0]), scene)
            return value, {0: gradient / count}

        # A subclass that has changed only `field` no longer is what its parent's blocks sum to.
        defines = (vars(kind).keys() for kind in type(self).__mro__)
        is_changed = "differentiable_field" not in next(k for k in defines if "field" in k)
        scalar = Scalar(self._no_blocks if is_changed else blocks, quickly)
        captured = self.captured_tensors(cloud.points.detach(), scene)
        value, gradient = evaluated(scalar, (cloud.points, *others), (0,), captured)
        return Field(value, gradient * count)

    def _no_blocks(self, inputs: Inputs) -> Iterable[Block]:
        raise DerivativeError(
            f"{type(self).__name__} has no second derivative, and none in the target: detach its "
            "velocity, or use finite differences."
        )

    def __add__(self, other: "Functional") -> "Functional":
        if not isinstance(other, Functional):
            return NotImplemented
        return WeightedSum(terms=[self, other], weights=[1.0, 1.0])

    def __mul__(self, weight: float) -> "Functional":
        return WeightedSum(terms=[self], weights=[weight])

    __rmul__ = __mul__

    def __neg__(self) -> "Functional":
        return self * -1.0

    def __sub__(self, other: "Functional") -> "Functional":
        return self + -other if isinstance(other, Functional) else NotImplemented


def leading_kernel(functional: Functional, default: Kernel) -> Kernel:
    """The one that is strongest near 0. It decides how atoms split, and sets the time scale."""
    return min(functional.interaction_kernels(default) or [default], key=lambda k: k.order)


def needs_whole_cloud(functional: Functional) -> bool:
    return not all(term.takes_parts for _, term in functional.weighted_terms())


class KernelRepels(Functional):
    """A functional whose particles act on each other through the kernel, or not at all."""

    takes_parts = True

    def only_kernel_repels(self) -> bool:
        return True


class Linear(KernelRepels):
    """A constant force for each particle. It does no work at the `origin`."""

    gradient: Tensor
    origin: Tensor | float = 0.0
    takes_parts = False

    def is_built_of_kernels(self) -> bool:
        return True

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return []

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        if len(cloud.points) != len(self.gradient):
            raise InputError("A Drift needs all particles: drop training.batch_size.")
        moves = shortest(cloud.points - self.origin, scene.sums.periods)
        values = (self.gradient * moves).sum(1) * cloud.weights
        return Field(values[cloud.rows].sum(), self.gradient[cloud.rows].to(cloud.points))


class Combination(Functional):
    """Σ αᵢ Fᵢ, where each term may have a different scene."""

    @abstractmethod
    def summands(self, scene: Scene) -> list[tuple[float, Functional, Scene]]: ...

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        return _total([f.field(cloud, s).scaled(w) for w, f, s in self.summands(scene)], cloud)

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        terms = self.summands(scene)
        return _total([f.differentiable_field(cloud, s).scaled(w) for w, f, s in terms], cloud)

    def captured_tensors(self, x: Tensor, scene: Scene) -> list[Tensor]:
        return [tensor for _, f, s in self.summands(scene) for tensor in f.captured_tensors(x, s)]

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return [
            scaled_kink(kink, weight)
            for weight, term, its_scene in self.summands(scene)
            if weight
            for kink in term.kinks(particles, its_scene)
        ]


def _total(fields: list[Field], cloud: Cloud) -> Field:
    if fields:
        return functools.reduce(Field.plus, fields)
    return Field(cloud.weights.new_zeros(()), torch.zeros_like(cloud.points[cloud.rows]))


class Sum(Combination):
    """Its `weighted_terms` share one scene."""

    @abstractmethod
    def weighted_terms(self) -> Terms: ...

    def only_kernel_repels(self) -> bool:
        return all(term.only_kernel_repels() for term in self._acting())

    def is_gradient(self) -> bool:
        return all(term.is_gradient() for term in self._acting())

    def depends_on_time(self) -> bool:
        return any(term.depends_on_time() for term in self._acting())

    def is_built_of_kernels(self) -> bool:
        return all(term.is_built_of_kernels() for term in self._acting())

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return [kernel for term in self._acting() for kernel in term.interaction_kernels(default)]

    def sums_per_field(self) -> float:
        return max((term.sums_per_field() for term in self._acting()), default=1)

    def summands(self, scene: Scene) -> list[tuple[float, Functional, Scene]]:
        return [(weight, term, scene) for weight, term in self.weighted_terms()]

    def _acting(self) -> list[Functional]:
        return [term for weight, term in self.weighted_terms() if weight]


class WeightedSum(Sum):
    """Σᵢ αᵢ Fᵢ(μ). Writing `F + 2 * G` gives one too.

    Args:
        terms: The functionals Fᵢ.
        weights: The numbers αᵢ, one a term.

    >>> import rieszflow as rf
    >>> energy = WeightedSum(terms=[rf.Interaction(), rf.Attraction()], weights=[1, 2])
    >>> result = rf.flow([1.0], "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    3.0
    """

    terms: list[Functional]
    weights: list[Number]

    @classmethod
    def of(cls, terms: Terms) -> "WeightedSum":
        return cls(terms=[term for _, term in terms], weights=[weight for weight, _ in terms])

    def weighted_terms(self) -> Terms:
        if len(self.terms) != len(self.weights):
            raise InputError(
                f"functional has {len(self.terms)} terms and {len(self.weights)} weights: "
                "give one weight a term."
            )
        pairs = zip(self.weights, self.terms, strict=True)
        return [(weight * w, term) for weight, f in pairs for w, term in f.weighted_terms()]
