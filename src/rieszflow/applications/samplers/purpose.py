"""A run that trains one generator: its loop, its metrics and its samples."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rieszflow.applications.image_sets.kind import ImageKind
from rieszflow.applications.image_sets.sources import ImageFolder, ImageSet, ImageTensor
from rieszflow.applications.samplers.generator_sampler import GeneratorSampler, generator_verdict
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.samplers.training import (
    GeneratorOptions,
    GeneratorTraining,
    trained,
)
from rieszflow.applications.tables.loading import TableSource
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.base.settings import notices
from rieszflow.figures.film import Clock
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.torus import Torus
from rieszflow.problem.functionals.base import Functional
from rieszflow.problem.functionals.sinkhorn import Sinkhorn
from rieszflow.problem.starts import StartSource
from rieszflow.problem.target import Kind, Target, TargetSource
from rieszflow.runs.observers.base import RunObserver
from rieszflow.runs.purposes import Purpose
from rieszflow.solvers.flow.controller import Controller
from rieszflow.solvers.flow.state import Observer
from rieszflow.solvers.networks.base import Network
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.schedules import Step
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.task import Memory, Outcome

_SHOWN_ROWS = 1000  # Of a table's generator, whose histograms would be ragged with fewer.


class GeneratorLoop(Controller):
    """Before its steps it trains the rounds that make the start, and each is saved."""

    def _outcomes(self, observers: Sequence[Observer]) -> Iterator[Outcome]:
        spec, began = self.spec, time.perf_counter() - self.state.seconds
        assert isinstance(spec.scheme, GeneratorOptions)
        rounds = GeneratorTraining(spec.scheme, spec.energy, spec.scales.n_particles).rounds
        self.fits.epochs = done = GenerativeState.of(self.state.memory).fits
        for own, train in () if self.state.time else rounds[done:]:
            outcome = trained(train, self._task(Step(own.number, 0.0, 0.0)))
            self._begin_at(replace(self._after(outcome), seconds=time.perf_counter() - began))
            for observer in observers:
                if isinstance(observer, RunObserver):
                    observer.round_ended(self.state, own, outcome)
        yield from super()._outcomes(observers)


class Sampling(Purpose):
    """To train one generator. The particles only show it, and held-out rows judge it."""

    name, scheme, controller = "sampler", GeneratorOptions, GeneratorLoop
    clock: Clock = "step"
    sampler = GeneratorSampler
    particles_are_result = False
    snapshot_numbers = 400_000
    headline = "held_out_mmd2"

    def default_functional(
        self, scheme: Scheme, target: TargetSource | None, kernel: Kernel, network: Network
    ) -> Functional | None:
        """A generator of images flows from noise."""
        assert isinstance(scheme, GeneratorOptions)
        are_images = isinstance(target, ImageSet | ImageFolder | ImageTensor)
        is_plain = not (scheme.components or scheme.embedding or isinstance(network, UserNetwork))
        suits = are_images and is_plain and getattr(target, "given", None) in (None, "label")
        return Sinkhorn() if suits and type(kernel) is Riesz else None

    def default_particles(self, source: TargetSource | None) -> int | None:
        return _SHOWN_ROWS if isinstance(source, TableSource) else None

    def check(self, init: StartSource, domain: DomainSource | None) -> None:
        if isinstance(domain, Torus):
            raise InputError("A generator is not periodic: on a torus use scheme=backward.")
        if not init.is_open:
            notices.warning("scheme=generative makes its own start, so it ignores init.")

    def load(self, source: TargetSource, count: int) -> Target:
        if isinstance(source, TableSource):
            return source.load_described(count)
        return source.load(count)

    def steered(self, scheme: Scheme, target: Target | None) -> Scheme:
        """That user wants a network, unless the table has more than numbers."""
        known = target and getattr(target.kind, "description", None)
        is_open = isinstance(scheme, GeneratorOptions) and scheme.trees is None
        return (
            scheme.model_copy(update={"trees": False})
            if is_open and not (known and known.is_mixed)
            else scheme
        )

    def metrics(self, memory: Memory) -> dict[str, float]:
        state = GenerativeState.of(memory)
        return {
            "held_out_score": math.nan if state.scores is None else float(state.scores.mean()),
            "held_out_mmd2": state.held_out_mmd2,
            "kept_step": state.kept_step,
        }

    def curve_names(self, row: Mapping[str, float]) -> list[str]:
        return ["held_out_mmd2", "held_out_score"]

    def verdict(self, summary: Mapping[str, Any]) -> str:
        return generator_verdict(summary)

    def writes_target(self, kind: Kind) -> bool:
        return not isinstance(kind, ImageKind)  # Thousands of images would dwarf the run.
