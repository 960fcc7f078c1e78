"""A flow's state between two steps, and the observers that are told of it."""

import math
from dataclasses import dataclass, field
from typing import Literal

from torch import Tensor

from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.step_control import StepControl
from rieszflow.solvers.task import Memory, Outcome

Status = Literal["finished", "failed", "interrupted"]


@dataclass(frozen=True, eq=False)
class Milestone:
    """An earlier state, from which a flow's pace is measured."""

    time: float
    energy: float
    particles: Tensor

    @classmethod
    def of(cls, state: "FlowState") -> "Milestone":
        return cls(state.time, state.energy, state.particles)


@dataclass(frozen=True, eq=False)
class FlowState:
    """All that changes in a flow. Random streams follow from the seed and the step."""

    particles: Tensor
    memory: Memory = field(default_factory=dict)
    step: int = 0
    time: float = 0.0
    tau: float = 0.0
    energy: float = math.nan
    first_energy: float = math.nan  # Plus the work of a potential that depends on time.
    iterations: int = 0  # The optimiser's updates so far.
    seconds: float = 0.0
    milestone: Milestone | None = None
    converged: bool = False
    control: StepControl = field(default_factory=StepControl)
    warm: dict[str, Tensor] = field(default_factory=dict)  # `Scene.warm` at these particles.


def internal_energy(spec: FlowSpec, state: FlowState) -> float:
    return float(spec.energy.internal(state.memory.get("log_density")))


class Observer:
    """Hears of a flow's progress. Observers do not change it."""

    def flow_began(self, state: FlowState) -> None:
        """At its start, or where it is resumed."""

    def iteration_ended(self) -> None:
        """Called often. An exception raised here stops the flow at its last whole step."""

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        """The outcome's `energy` is that of the state's particles."""

    def flow_ended(self, state: FlowState) -> None:
        """Called with the last good state, however the flow ended."""
