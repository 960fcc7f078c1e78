"""What a run is for, which decides how it starts, is clocked, judged and sampled.

A scheme names its purpose. So does a stored run, which therefore opens without the scheme's class.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rieszflow.applications.image_sets.kind import ImageKind
from rieszflow.applications.samplers.base import Sampler
from rieszflow.applications.samplers.chain import Chain
from rieszflow.applications.samplers.generator_sampler import GeneratorSampler, generator_verdict
from rieszflow.applications.samplers.scheme import Generative, stages_of
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.samplers.training_data import condition_of
from rieszflow.applications.tables.loading import TableSource
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.settings import notices
from rieszflow.figures.film import Clock
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.starts import StartSource
from rieszflow.problem.target import Kind, Target, TargetSource
from rieszflow.solvers.flow.spec import FlowSpec, Stage
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.task import Memory

_WITHOUT_PANEL = ("step", "time", "tau", "energy", "path_error_steps", "path_error_network")
_SHOWN_ROWS = 1000  # Of a table's generator, whose histograms would be ragged with fewer.


class Purpose:
    """To follow a flow in time."""

    clock: Clock = "time"
    sampler: type[Sampler] = Chain
    particles_are_result = True
    snapshot_numbers = 16_000_000  # That all snapshots may hold together.
    headline: str | None = None  # The metric that says most, unless that is D² or the energy.

    def default_particles(self, source: TargetSource | None) -> int | None:
        return None

    def check(self, init: StartSource, domain: DomainSource | None) -> None:
        """Refuses what it cannot use, or says that it ignores it."""

    def load(self, source: TargetSource, count: int) -> Target:
        return _unconditional(source.load(count))

    def steered(self, scheme: Scheme, target: Target | None) -> Scheme:
        """The scheme for a user who sets the steps' times, or their Trainer."""
        return scheme

    def stages(self, spec: FlowSpec) -> Sequence[Stage]:
        return spec.stages

    def metrics(self, memory: Memory) -> dict[str, float]:
        """Further columns of metrics.csv."""
        return {}

    def curve_names(self, row: Mapping[str, float]) -> list[str]:
        """The metrics worth a panel. The energy says least, and in an MMD flow repeats mmd2."""
        names = [name for name in row if name not in _WITHOUT_PANEL]
        return names if row.get("mmd2") == row["energy"] else [*names, "energy"]

    def verdict(self, summary: Mapping[str, Any]) -> str:
        """A sentence on the result, in place of those on the particles."""
        return ""

    def rows(self, memory: Memory) -> np.ndarray | None:
        return None

    def writes_target(self, kind: Kind) -> bool:
        return True


class BestPoints(Purpose):
    clock: Clock = "step"


class Selection(BestPoints):
    def check(self, init: StartSource, domain: DomainSource | None) -> None:
        if domain:
            raise InputError("scheme=select picks real rows, so it takes no domain: drop one.")

    def load(self, source: TargetSource, count: int) -> Target:
        return _unconditional(source.load_rows(count))

    def rows(self, memory: Memory) -> np.ndarray | None:
        return memory["rows"].numpy() if memory else None


class Sampling(Purpose):
    """To train one generator. The particles only show it, and held-out rows judge it."""

    clock: Clock = "step"
    sampler = GeneratorSampler
    particles_are_result = False
    snapshot_numbers = 400_000
    headline = "held_out_mmd2"

    def default_particles(self, source: TargetSource | None) -> int | None:
        return _SHOWN_ROWS if isinstance(source, TableSource) else None

    def check(self, init: StartSource, domain: DomainSource | None) -> None:
        if not init.is_open:
            notices.warning("scheme=generative makes its own start, so it ignores init.")

    def load(self, source: TargetSource, count: int) -> Target:
        if isinstance(source, TableSource):
            return source.load_described(count)
        return source.load(count)

    def steered(self, scheme: Scheme, target: Target | None) -> Scheme:
        """That user wants a network, unless the table has more than numbers."""
        known = target and getattr(target.kind, "description", None)
        is_open = isinstance(scheme, Generative) and scheme.trees is None
        return (
            scheme.model_copy(update={"trees": False})
            if is_open and not (known and known.is_mixed)
            else scheme
        )

    def stages(self, spec: FlowSpec) -> Sequence[Stage]:
        if not isinstance(spec.scheme, Generative) or spec.target is None:
            raise InputError("scheme=generative learns from data: give it a target.")
        return stages_of(spec.scheme, spec.energy)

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


PURPOSES = {"flow": Purpose(), "points": BestPoints(), "rows": Selection(), "sampler": Sampling()}


def _unconditional(target: Target) -> Target:
    if condition_of(target):
        raise SettingError("target.given", " needs scheme=generative: choose that, or drop it.")
    return target
