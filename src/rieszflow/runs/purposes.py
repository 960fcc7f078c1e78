"""What a run is for, which decides how it starts, is clocked, judged and sampled.

A stored run names its purpose, and so opens without its scheme's class.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rieszflow.base.errors import SettingError
from rieszflow.base.imports import import_application
from rieszflow.base.kernels import Kernel
from rieszflow.figures.film import Clock
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.functionals.base import Functional
from rieszflow.problem.starts import StartSource
from rieszflow.problem.target import Kind, Target, TargetSource
from rieszflow.runs.sampling.base import Sampler
from rieszflow.runs.sampling.chain import Chain
from rieszflow.runs.sampling.equilibrium import EquilibriumSampler
from rieszflow.solvers.flow.controller import Controller
from rieszflow.solvers.networks.base import Network
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.task import Memory

_WITHOUT_PANEL = ("step", "time", "tau", "energy", "path_error_steps", "path_error_network")
_PURPOSES: dict[str, "Purpose"] = {}


class Purpose:
    """To follow a flow in time. A subclass is the purpose of all runs of its `scheme`."""

    name = "flow"
    scheme: type[Scheme] | None = None
    controller: type[Controller] = Controller
    clock: Clock = "time"
    sampler: type[Sampler] = Chain
    particles_are_result = True
    snapshot_numbers = 16_000_000  # That all snapshots may hold together.
    headline: str | None = None  # The metric that says most, unless that is D² or the energy.

    def __init_subclass__(cls) -> None:
        _PURPOSES[cls.name] = cls()

    def default_functional(
        self, scheme: Scheme, target: TargetSource | None, kernel: Kernel, network: Network
    ) -> Functional | None:
        """In place of D², if the user names none."""
        return None

    def default_particles(self, source: TargetSource | None) -> int | None:
        return None

    def check(self, init: StartSource, domain: DomainSource | None) -> None:
        """Refuses what it cannot use, or says that it ignores it."""

    def load(self, source: TargetSource, count: int) -> Target:
        return unconditional(source.load(count))

    def steered(self, scheme: Scheme, target: Target | None) -> Scheme:
        """The scheme for a user who sets the steps' times, or their Trainer."""
        return scheme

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
    name = "points"
    clock: Clock = "step"
    sampler = EquilibriumSampler

    def metrics(self, memory: Memory) -> dict[str, float]:
        return {key: memory[key] for key in ("beta", "log_z", "log_z_error") if "log_z" in memory}

    def verdict(self, summary: Mapping[str, Any]) -> str:
        if math.isnan(summary.get("log_z") or math.nan):
            return ""
        return f"Its log_z is {summary['log_z']:.3f} ± {summary['log_z_error']:.2g}."


def purpose_of(scheme: Scheme) -> Purpose:
    own = (p for p in _PURPOSES.values() if p.scheme and isinstance(scheme, p.scheme))
    return next(own, Purpose() if scheme.has_time else BestPoints())


def named_purpose(name: str) -> Purpose:
    import_application(name)
    return _PURPOSES.get(name, Purpose())


def unconditional(target: Target) -> Target:
    if target.kind.is_conditional():
        raise SettingError("target.given", " needs scheme=generative: choose that, or drop it.")
    return target
