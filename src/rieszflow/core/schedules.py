"""Step sizes. A schedule is a function of the step and the time, so it has no state to store."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from rieszflow.core.errors import InputError
from rieszflow.core.limits import MOST_STEPS
from rieszflow.core.settings import Positive, Settings


@dataclass(frozen=True)
class Pace:
    """What a scheme proposes for a problem; settings override each part."""

    tau: float
    t_end: float
    growth: float = 1.0
    largest: float = 0.0


class Schedule(Settings):
    @abstractmethod
    def size(self, step: int, time: float, pace: Pace) -> float:
        """The size of the step that follows `step` finished ones and starts at `time`."""


class Constant(Schedule):
    """Every step has size `tau`."""

    def size(self, step: int, time: float, pace: Pace) -> float:
        return pace.tau


class Piecewise(Schedule):
    """`tau` at first; each pair (t, size) in `changes` sets the size from time t on."""

    changes: list[tuple[Positive, Positive]] = []

    def size(self, step: int, time: float, pace: Pace) -> float:
        begun = [size for start, size in sorted(self.changes) if time >= start * (1 - 1e-9)]
        return begun[-1] if begun else pace.tau


class Growing(Schedule):
    """`tau`, multiplied by `factor` after each step, up to `largest`."""

    factor: Annotated[Positive, Field(ge=1)] | None = None
    largest: Positive | None = None

    def size(self, step: int, time: float, pace: Pace) -> float:
        largest = max(pace.tau, self.largest or pace.largest)
        try:
            return min(largest, pace.tau * (self.factor or pace.growth) ** step)
        except OverflowError:
            return largest


class Step(NamedTuple):
    number: int
    tau: float
    end: float


def plan_steps(schedule: Schedule, pace: Pace, step: int = 0, time: float = 0.0) -> list[Step]:
    """The steps from (`step`, `time`) on. The last is shortened to land on `t_end`."""
    steps = []
    while time < pace.t_end:
        tau, left = schedule.size(step, time, pace), pace.t_end - time
        step += 1
        # Rounding in the sum of sizes must neither add a sliver of a step nor alter the last.
        time = pace.t_end if left <= tau * (1 + 1e-6) else float(f"{time + tau:.14g}")
        steps.append(Step(step, left if left < tau * (1 - 1e-6) else tau, time))
        if step > MOST_STEPS:
            raise InputError(
                f"tau={pace.tau:g} and t_end={pace.t_end:g} need more than {MOST_STEPS:,} steps: "
                "raise tau or lower t_end."
            )
    return steps
