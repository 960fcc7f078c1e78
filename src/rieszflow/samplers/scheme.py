"""Takes the generative scheme's steps: the code's, the mixture's, and the flow's."""

import importlib
import math
from typing import Annotated, Any, ClassVar

import torch
from pydantic import BeforeValidator
from torch import Tensor

from rieszflow.core.errors import InputError
from rieszflow.core.scales import Scales
from rieszflow.core.schedules import Pace
from rieszflow.core.settings import Count
from rieszflow.core.streams import seeded_globally
from rieszflow.data.target import Target
from rieszflow.functionals.energy import Energy
from rieszflow.images.conv import Conv
from rieszflow.images.kind import ImageKind
from rieszflow.networks.choice import as_embedding
from rieszflow.networks.layers import load_into
from rieszflow.networks.mlp import Mlp
from rieszflow.networks.own import OwnNetwork
from rieszflow.samplers.examples import split_rows
from rieszflow.samplers.first_generator import Beginning, has_features
from rieszflow.samplers.flow_choice import flowed_further
from rieszflow.samplers.generator_sampler import Sampler
from rieszflow.samplers.matching import matched_margins
from rieszflow.samplers.mixture_fit import MIXTURE_STEPS, fitted_further
from rieszflow.samplers.networks.autoencoder import ImageCode, code_size
from rieszflow.samplers.networks.generator import Generator, Own
from rieszflow.samplers.showing import JUDGED_ROWS, rebuilt, shown
from rieszflow.schemes.base import Memory, Outcome, Task
from rieszflow.schemes.trained import TrainedScheme

# 10 steps for 5,000 images. Twice as many hardly make the samples better.
_CODE_UPDATES, _CODE_STEPS_PER_ROOT, _LEAST_CODE_STEPS, _MOST_CODE_STEPS = 250, 0.14, 2, 16
# In a component's own units a force is below 1, and what is left to mend far below. About 20 steps.
_PACE = Pace(tau=4.0, t_end=4000.0, growth=2.0, largest=256.0)


class Generative(TrainedScheme):
    """Flows the law of one generator G, which then gives a new sample in one pass. A step minimises

    E‖G(z) − Gₖ(z)‖² / 2τ + D²(G♯N(0, I), ν)

    within each component of the Gaussian mixture that G starts as. With a condition y, it is the
    mean over y. A tenth of the data is held out: the run keeps the step that does best on it.

    Args:
        network: The built-in network's keys, `Conv` for the code of images, or your own module.
        training: The keys of the `training` group.
        components: Of the mixture. By default one for 15 to 30 rows, or 10 to 16 under a condition.
        embedding: Your own `nn.Module`, or its class, from standardised conditions to features.

    >>> import rieszflow as rf
    >>> data = torch.randn(300, 2, generator=torch.Generator().manual_seed(0))
    >>> tuple(rf.flow(data, Generative(training={"iterations": 5})).sample(50).shape)
    (50, 2)
    """

    components: Count | None = None
    embedding: Annotated[OwnNetwork | None, BeforeValidator(as_embedding)] = None
    _makes_samples: ClassVar[bool] = True

    def pace(self, scales: Scales) -> Pace:
        return _PACE

    def _preparation(self, target: Target | None) -> int:
        if target is None:
            raise InputError("scheme=generative learns from data: give it a target.")
        return _code_steps(target) + MIXTURE_STEPS * has_features(target, self._own)

    def warm_up(self) -> None:
        for name in ("autoencoder_stage", "mixture_stage", "jko_step"):
            importlib.import_module(f"rieszflow.samplers.{name}")
        super().warm_up()

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        target = energy.scene.target
        conditions = target.kind._conditions(target.measure.points)
        if not energy.functional.is_discrepancy:
            raise InputError("scheme=generative flows towards its target: use functional=mmd.")
        if self.embedding and conditions is None:
            raise InputError("An embedding reads a condition: set target.given, or drop it.")

        def begun() -> tuple[Tensor, Memory]:
            memory = split_rows(
                target.measure, conditions.strata if conditions else None, generator
            )
            memory |= {"seed": generator.initial_seed(), "idle": 0, "kept_step": 0}
            with seeded_globally(memory["seed"]):
                if not _code_steps(target):
                    memory |= self._first_generator(energy, memory, None)
                    return shown(self._sampler(energy, memory), energy, memory, len(particles))
                code = self._new_code(target)
            tones = target.measure.points[memory["training"][:10_000]]
            code.tone.copy_(torch.stack([tones.mean(), tones.std().clamp_min(1e-3)]))
            return rebuilt(code, energy, memory, len(particles))

        return energy.ranks.from_first(begun)

    def step(self, task: Task) -> Outcome:
        code_steps = _code_steps(task.energy.scene.target)
        with seeded_globally(task.own_stream("training").initial_seed(), task.particles.device):
            if task.number <= code_steps:
                return self._code_step(task, code_steps)
            sampler = self._sampler(task.energy, task.memory, task.particles.device)
            if task.tau == 0:
                return self._mixture_step(task, sampler, task.number - code_steps - 1)
            return self._flow_step(task, sampler)

    def _metrics(self, memory: Memory) -> dict[str, float]:
        score = float(memory["scores"].mean()) if "scores" in memory else math.nan
        names = ("held_out_mmd2", "kept_step")
        return {"held_out_score": score, **{name: memory[name] for name in names}}

    def _code_step(self, task: Task, steps: int) -> Outcome:
        from rieszflow.samplers.autoencoder_stage import CodeStep
        from rieszflow.schemes.lightning_trainer import fit

        target, memory, device = task.energy.scene.target, dict(task.memory), task.particles.device
        load_into(code := self._new_code(target), memory.pop("code"))
        images = target.measure.like(torch.empty(0, dtype=torch.float32, device=device))[0][
            memory["training"]
        ]
        updates = self.training.iterations or _CODE_UPDATES
        losses = fit(CodeStep(task, self.training, updates, code.to(device), images, steps))
        code.cpu().settle(images if task.number == steps else images[:JUDGED_ROWS])
        if task.number < steps:
            return Outcome(*rebuilt(code, task.energy, memory, len(task.particles)), losses)
        memory |= task.energy.ranks.from_first(
            lambda: self._first_generator(task.energy, memory, code)
        )
        sampler = self._sampler(task.energy, memory)
        return Outcome(
            *shown(sampler, task.energy, memory | {"kept_step": task.number}, len(task.particles)),
            losses,
        )

    def _mixture_step(self, task: Task, sampler: Sampler, place: int) -> Outcome:
        memory, losses = fitted_further(task, sampler, self.training, place)
        memory |= {"generator": sampler.generator.export(), "kept_step": task.number}
        return Outcome(*shown(sampler, task.energy, memory, len(task.particles)), losses)

    def _flow_step(self, task: Task, sampler: Sampler) -> Outcome:
        memory, losses, is_kept, converged = flowed_further(task, sampler, self.training)
        particles = task.particles
        if is_kept:
            memory |= {"generator": _finished(sampler, memory), "kept_step": task.number}
            particles, memory = shown(sampler, task.energy, memory, len(particles))
        return Outcome(particles, memory, losses, converged=converged)

    @property
    def _own(self) -> Own:
        return Own(self.network if isinstance(self.network, OwnNetwork) else None, self.embedding)

    def _new_code(self, target: Target) -> ImageCode:
        assert isinstance(target.kind, ImageKind)
        shape = target.kind.image_shape
        conv = self.network if isinstance(self.network, Conv) else Conv()
        return ImageCode(shape, conv.channels, code_size(shape)).float()

    def _first_generator(
        self, energy: Energy, memory: Memory, code: ImageCode | None
    ) -> dict[str, Any]:
        mlp = self.network if isinstance(self.network, Mlp) else Mlp()
        beginning = Beginning(
            energy.scene.target, energy.region, self._own, self.components, mlp.width, mlp.depth
        )
        generator, cells = beginning.generator(memory["training"], code)
        sampler = Sampler(generator, energy.scene.target, energy.region)
        return {"generator": _finished(sampler, memory), "cells": cells}

    def _sampler(
        self, energy: Energy, memory: Memory, device: torch.device | None = None
    ) -> Sampler:
        generator = Generator.restored(memory["generator"], self._own).to(device)
        return Sampler(generator, energy.scene.target, energy.region)


def _finished(sampler: Sampler, memory: Memory) -> dict[str, Any]:
    """Fits the generator's last layer, and gives it as it is stored."""
    sampler.generator.margins = matched_margins(sampler, memory["training"], memory["seed"])
    return sampler.generator.export()


def _code_steps(target: Target) -> int:
    if not isinstance(target.kind, ImageKind):
        return 0
    steps = round(_CODE_STEPS_PER_ROOT * len(target.measure.points) ** 0.5)
    return max(_LEAST_CODE_STEPS, min(_MOST_CODE_STEPS, steps))
