"""The generative scheme: the stages that make its first generator, and then its JKO steps."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import torch
from pydantic import BeforeValidator
from torch import Tensor

from rieszflow.applications.samplers.distances import exact_mmd2
from rieszflow.applications.samplers.examples import split_rows
from rieszflow.applications.samplers.first_generator import (
    first_generator,
    has_conditional_mixture,
    noise_generator,
)
from rieszflow.applications.samplers.model import JUDGED_ROWS, Model
from rieszflow.applications.samplers.networks.autoencoder import Autoencoder, code_size
from rieszflow.applications.samplers.networks.generator import Generator, UserNetworks
from rieszflow.applications.samplers.networks.stored import restored_generator
from rieszflow.applications.samplers.networks.tree_generator import TreeGenerator
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.samplers.training_data import TrainingData
from rieszflow.applications.samplers.tree_choice import can_have_trees, suits_trees, trees_do_better
from rieszflow.applications.samplers.tree_step import tree_generator, tree_step
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import riesz_for
from rieszflow.base.settings import Count, notices
from rieszflow.base.streams import seeded_globally, stream, stream_seed
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.sinkhorn import Sinkhorn, exponent_of
from rieszflow.solvers.flow.spec import Stage
from rieszflow.solvers.networks.choice import Auto, as_embedding
from rieszflow.solvers.networks.conv import Conv
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.networks.layers import tensors_of
from rieszflow.solvers.networks.mlp import Mlp
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Pace
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.task import Memory, Outcome, Task

_ROUNDS_PER_ROOT = 0.14  # Of the autoencoder: 10 for 5,000 images. Twice as many hardly help.
_ROUNDS = (2, 16)  # At least and at most.
_MIXTURE_ROUNDS = 4  # Two trials, and two refinements of the better one.
_GREY_ROWS = 10_000  # Images from which the pixels' mean and deviation are taken.
# Lengths are in units of a component's width, where forces are below 1. This is about 20 steps.
_PACE = Pace(tau=4.0, t_end=4000.0, growth=2.0, largest=256.0)


class Generative(TrainedScheme):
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

    components: Count | None = None
    embedding: Annotated[UserNetwork | None, BeforeValidator(as_embedding)] = None
    trees: bool | None = None
    rules: bool = True

    @property
    def purpose(self) -> str:
        return "sampler"

    def pace(self, scales: Scales) -> Pace:
        return _PACE

    def warm_up(self) -> None:
        """Trees need no Lightning, and other steps take far longer than its import."""

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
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
        return _trained(self, GeneratorTraining.step, task)


def stages_of(scheme: Generative, energy: Energy) -> list[Stage]:
    training = GeneratorTraining(scheme, energy, 0)
    has_mixture = has_conditional_mixture(training.data, training.own) and not training.has_trees
    mixture_rounds = _MIXTURE_ROUNDS * has_mixture
    stages = (
        ("autoencoder", training.autoencoder_rounds, GeneratorTraining.autoencoder_round),
        ("mixture", mixture_rounds, GeneratorTraining.mixture_round),
    )
    return [Stage(name, count, partial(_trained, scheme, own)) for name, count, own in stages]


def _trained(scheme: Generative, method: Callable[..., Outcome], task: Task) -> Outcome:
    state = GenerativeState.of(task.memory)
    state = replace(state, fits=state.fits + 1)
    seed = stream_seed(task.seed, state.fits, "training", task.energy.ranks.rank)
    with seeded_globally(seed, task.particles.device):
        return method(GeneratorTraining(scheme, task.energy, len(task.particles)), task, state)


def _with_plain_defaults(scheme: Generative) -> Generative:
    """A generator's defaults are the MLP and Adam, so naming them changes nothing."""
    network, training = scheme.network, scheme.training
    if training.optimizer == "adam":
        training = training.model_copy(update={"optimizer": None})
    network = Auto() if network == Mlp() else network
    return scheme.model_copy(update={"network": network, "training": training})


class GeneratorTraining:
    """Its `count` particles are samples. The modules that import Lightning are imported late."""

    def __init__(self, scheme: Generative, energy: Energy, count: int) -> None:
        scheme = _with_plain_defaults(scheme)
        self.scheme, self.energy, self.count = scheme, energy, count
        self.data = TrainingData.of(energy)
        self.flows_from_noise = isinstance(energy.functional, Sinkhorn)
        self.own = UserNetworks.of(scheme.network, scheme.embedding)
        self.asks_for_network = bool(self.flows_from_noise or scheme.components or any(self.own))
        is_suited = not self.asks_for_network and suits_trees(self.data)
        self.has_trees = is_suited if scheme.trees is None else scheme.trees
        rounds = round(_ROUNDS_PER_ROOT * len(self.data.measure.points) ** 0.5)
        self.autoencoder_rounds = int(np.clip(rounds, *_ROUNDS)) if self.data.images else 0

    def begin(self, rng: torch.Generator) -> tuple[Tensor, Memory]:
        measure, condition = self.data.measure, self.data.condition
        split = split_rows(measure, condition.strata if condition else None, rng)
        state = GenerativeState(rng.initial_seed(), *split)
        with seeded_globally(state.seed):
            if not self.data.images:
                return self._first_generator(state, None)
            autoencoder = self._new_autoencoder()
        pixels = measure.points[state.training[:_GREY_ROWS]]
        autoencoder.tone.copy_(torch.stack([pixels.mean(), pixels.std().clamp_min(1e-3)]))
        return self._reconstructions(state, autoencoder)

    def autoencoder_round(self, task: Task, state: GenerativeState) -> Outcome:
        from rieszflow.applications.samplers.autoencoder_step import AutoencoderStep

        network = self._new_autoencoder().to(task.particles.device)
        images = self.data.measure.like(task.particles[:0].float())[0][state.training]

        def then(is_last: bool) -> tuple[Tensor, Memory]:
            if is_last:
                return self.energy.ranks.from_first(lambda: self._first_generator(state, network))
            return self._reconstructions(state, network)

        training, rounds = self.scheme.training, self.autoencoder_rounds
        return AutoencoderStep(task, training, state, network, images, rounds, then).run()

    def mixture_round(self, task: Task, state: GenerativeState) -> Outcome:
        from rieszflow.applications.samplers.mixture_step import MixtureStep

        model, may_be_one = self._model(task, state), self.scheme.components is None
        return MixtureStep(task, self.scheme.training, state, model, may_be_one).run()

    def step(self, task: Task, state: GenerativeState) -> Outcome:
        model, scheme = self._model(task, state), self.scheme
        if isinstance(model.generator, TreeGenerator):
            unused = [
                key
                for key in ("network", "training")
                if getattr(scheme, key) != getattr(Generative(), key)
            ]
            unused += task.hardware.lightning_options + ["tau"] * (task.tau != _PACE.tau)
            if unused and not state.kept_step:
                notices.warning(
                    f"Trees ignore {', '.join(unused)}: drop that, or set scheme.trees=false."
                )
            return tree_step(task, state, model)
        from rieszflow.applications.samplers.jko_step import MixtureFlowStep
        from rieszflow.applications.samplers.noise_step import NoiseStep

        step = NoiseStep if self.flows_from_noise else MixtureFlowStep
        return step(task, scheme.training, state, model).run()

    def _model(self, task: Task, state: GenerativeState) -> Model:
        assert state.generator is not None
        generator = restored_generator(state.generator, self.own)
        return Model(generator.to(task.particles.device), self.data)

    def _new_autoencoder(self) -> Autoencoder:
        assert self.data.images is not None
        network, shape = self.scheme.network, self.data.images.image_shape
        conv = network if isinstance(network, Conv) else Conv()
        return Autoencoder(shape, conv.channels, code_size(shape)).float()

    def _first_generator(
        self, state: GenerativeState, autoencoder: Autoencoder | None
    ) -> tuple[Tensor, Memory]:
        scheme, data, rows = self.scheme, self.data, state.training
        mlp = scheme.network if isinstance(scheme.network, Mlp) else Mlp()
        rules = data.found_rules() if scheme.rules else []
        given, cells = (data, rows, autoencoder, self.own, mlp), None
        is_open = scheme == Generative(rules=scheme.rules) and not self.asks_for_network
        if self.has_trees or (is_open and trees_do_better(data, state, rules)):
            generator: Generator = tree_generator(data, rows, rules, None)
        elif self.flows_from_noise:
            generator = noise_generator(*given)
        else:
            generator, cells = first_generator(*given, scheme.components)
        generator.rules, state = rules, replace(state, cells=cells, autoencoder=None)
        return Model(generator, data).kept(state, self.count, self.energy.kernel)

    def _reconstructions(
        self, state: GenerativeState, network: Autoencoder
    ) -> tuple[Tensor, Memory]:
        """Until there is a generator, the particles are reconstructed training images."""
        points, rows = self.data.measure.points, state.training
        held = Measure.uniform(points[state.held[:JUDGED_ROWS]])
        order = torch.randperm(len(rows), generator=stream(state.seed, "shown"))
        places = rows[order[torch.arange(max(self.count, len(held.points))) % len(order)]]
        x = network.decode(network.encode(points[places])).double()
        distance = exact_mmd2(x[: len(held.points)], held, self.energy.kernel)
        state = replace(state, autoencoder=tensors_of(network), held_out_mmd2=distance)
        return x[: self.count], state.memory()
