"""The generative scheme. `training.py` trains its generator, in the loop of `purpose.py`."""

import torch
from torch import Tensor

import rieszflow.applications.samplers.purpose  # noqa: F401  It registers what such runs are for.
from rieszflow.applications.samplers.first_generator import (
    has_conditional_mixture,
)
from rieszflow.applications.samplers.training import (
    PACE,
    GeneratorOptions,
    GeneratorTraining,
    trained,
)
from rieszflow.applications.samplers.tree_choice import can_have_trees
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import riesz_for
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.sinkhorn import exponent_of
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Pace
from rieszflow.solvers.task import Memory, Outcome, Task


class Generative(GeneratorOptions):
    """Flows the law of one generator G, which then gives a new sample in one pass. A step minimises

    E‖G(z) − Gₖ(z)‖² / 2τ + F(G♯N(0, I)).

    If F is `Sinkhorn`, as it is by default for images, G starts as noise. If F is D², G starts as a
    fitted Gaussian mixture, and F is taken within each component. With a condition, F is the mean
    over it. A tenth of the data is held out: the run keeps the step that does best on it.

    Args:
        network: The built-in network's keys, `Conv` for the code of images, or your own module.
        training: The keys of the `training` group.
        components: Of the mixture. By default one for 15 to 30 rows, or 10 to 16 under a condition.
        embedding: Your own `nn.Module`, or its class, from standardised conditions to features.
        trees: Whether G is no network, but draws a table's columns one after another from trees.
            By default it is for a table with categories, dates or gaps, or where that does better.
        rules: Whether new rows keep the orders, sums and fixed columns that all of a table's keep.

    >>> import rieszflow as rf
    >>> data = torch.randn(300, 2, generator=torch.Generator().manual_seed(0))
    >>> tuple(rf.flow(data, Generative(training={"iterations": 5})).sample(50).shape)
    (50, 2)
    """

    def pace(self, scales: Scales) -> Pace:
        return PACE

    def warm_up(self) -> None:
        """Trees need no Lightning, and other steps take far longer than its import."""

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        if energy.scene.given_target is None:
            raise InputError("scheme=generative learns from data: give it a target.")
        if not energy.functional.is_discrepancy:
            raise InputError(
                "scheme=generative flows towards its target: use functional=mmd or sinkhorn."
            )
        riesz_for(energy.kernel, "scheme=generative")
        training = GeneratorTraining(self, energy, len(particles))
        if training.flows_from_noise:
            exponent_of(energy.kernel)
            if self.components or has_conditional_mixture(training.data, training.own):
                raise InputError(
                    "functional=sinkhorn flows from noise, with no mixture and at most a category "
                    "as its condition: use functional=mmd, or drop scheme.components."
                )
        if self.trees and (training.asks_for_network or not can_have_trees(training.data)):
            raise InputError(
                "scheme.trees is for a table in no domain but a box, and with no components, "
                "network of your own or functional=sinkhorn: drop one of them."
            )
        if self.embedding and training.data.condition is None:
            raise InputError("An embedding reads a condition: set target.given, or drop it.")
        return energy.ranks.from_first(lambda: training.begin(generator))

    def step(self, task: Task) -> Outcome:
        return trained(GeneratorTraining(self, task.energy, len(task.particles)).step, task)
