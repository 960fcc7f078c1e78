"""Trains a generator: in stages that make its start, and then in JKO steps."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np
import torch
from pydantic import BeforeValidator
from torch import Tensor

from rieszflow.applications.samplers.examples import split_rows
from rieszflow.applications.samplers.first_generator import (
    first_generator,
    has_conditional_mixture,
    noise_generator,
)
from rieszflow.applications.samplers.kept_steps import LARGE_CELL
from rieszflow.applications.samplers.model import JUDGED_ROWS, Model
from rieszflow.applications.samplers.networks.autoencoder import Autoencoder, code_size
from rieszflow.applications.samplers.networks.generator import Generator, UserNetworks
from rieszflow.applications.samplers.networks.stored import restored_generator
from rieszflow.applications.samplers.networks.tree_generator import TreeGenerator
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.samplers.training_data import TrainingData
from rieszflow.applications.samplers.tree_choice import suits_trees, trees_do_better
from rieszflow.applications.samplers.tree_step import tree_generator, tree_step
from rieszflow.base.clouds import Measure
from rieszflow.base.settings import Count, notices
from rieszflow.base.streams import seeded_globally, stream, stream_seed
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.sinkhorn import Sinkhorn
from rieszflow.runs.observers.base import Round
from rieszflow.runs.sampling.distances import exact_mmd2
from rieszflow.solvers.networks.choice import Auto, as_embedding
from rieszflow.solvers.networks.conv import Conv
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.networks.layers import tensors_of
from rieszflow.solvers.networks.mlp import Mlp
from rieszflow.solvers.schedules import Pace
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.task import Memory, Outcome, Task

_ROUNDS_PER_ROOT = 0.14  # Of the autoencoder: 10 for 5,000 images. Twice as many hardly help.
_ROUNDS = (2, 16)  # At least and at most.
_MIXTURE_ROUNDS = 4  # Two trials, and two refinements of the better one.
_GREY_ROWS = 10_000  # Images from which the pixels' mean and deviation are taken.
# Lengths are in units of a component's width, where forces are below 1. This is about 20 steps.
PACE = Pace(tau=4.0, t_end=4000.0, growth=2.0, largest=256.0)


class GeneratorOptions(TrainedScheme):
    """The arguments of `Generative`."""

    components: Count | None = None
    embedding: Annotated[UserNetwork | None, BeforeValidator(as_embedding)] = None
    trees: bool | None = None
    rules: bool = True
    moves_points = False


def trained(method: Callable[[Task, GenerativeState], Outcome], task: Task) -> Outcome:
    state = GenerativeState.of(task.memory)
    state = replace(state, fits=state.fits + 1)
    seed = stream_seed(task.seed, state.fits, "training", task.energy.ranks.rank)
    with seeded_globally(seed, task.particles.device):
        return method(task, state)


def _with_plain_defaults(scheme: GeneratorOptions) -> GeneratorOptions:
    """A generator's defaults are the MLP and Adam, so naming them changes nothing."""
    network, training = scheme.network, scheme.training
    if training.optimizer == "adam":
        training = training.model_copy(update={"optimizer": None})
    network = Auto() if network == Mlp() else network
    return scheme.model_copy(update={"network": network, "training": training})


class GeneratorTraining:
    """Its `count` particles are samples. The modules that import Lightning are imported late."""

    def __init__(self, scheme: GeneratorOptions, energy: Energy, count: int) -> None:
        scheme = _with_plain_defaults(scheme)
        self.scheme, self.energy, self.count = scheme, energy, count
        self.data = TrainingData.of(energy)
        self.flows_from_noise = isinstance(energy.functional, Sinkhorn)
        self.own = UserNetworks.of(scheme.network, scheme.embedding)
        self.asks_for_network = bool(self.flows_from_noise or scheme.components or any(self.own))
        self.is_open = scheme == type(scheme)(rules=scheme.rules) and not self.asks_for_network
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

    @property
    def rounds(self) -> list[tuple[Round, Callable[[Task, GenerativeState], Outcome]]]:
        """Those before the first step, each with the method that trains it."""
        has_mixture = has_conditional_mixture(self.data, self.own) and not self.has_trees
        stages = (
            ("autoencoder", self.autoencoder_rounds, self.autoencoder_round),
            ("mixture", _MIXTURE_ROUNDS * has_mixture, self.mixture_round),
        )
        return [(Round(name, 1 + k, n), train) for name, n, train in stages for k in range(n)]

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
                if getattr(scheme, key) != getattr(type(scheme)(), key)
            ]
            unused += task.hardware.lightning_options + ["tau"] * (task.tau != PACE.tau)
            if unused and not state.kept_step:
                notices.warning(
                    f"Trees ignore {', '.join(unused)}: drop that, or set scheme.trees=false."
                )
            return tree_step(task, state, model)
        is_small = len(state.training) < LARGE_CELL * model.generator.layout.components
        if state.cells is not None and is_small and self.is_open and not self.data.images:
            # On real tables no step has beaten such cells, so they train only if the user asks.
            return Outcome(task.particles, state.memory(), converged=True)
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
        if self.has_trees or (self.is_open and trees_do_better(data, state, rules)):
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
