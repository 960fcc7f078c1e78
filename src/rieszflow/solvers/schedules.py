"""Step sizes. A schedule is a function of the step and the time, so it has no state to store."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from rieszflow.base.errors import InputError
from rieszflow.base.limits import MOST_STEPS
from rieszflow.base.settings import Number, Positive, Settings, notices

USUAL_TOLERANCE = 0.01  # About the distance between neighbours among a few thousand points.
_LONGEST_FORECAST = 10_000  # In steps.


@dataclass(frozen=True)
class Pace:
    """What a scheme proposes for a problem: τₖ = min(`largest`, `tau` · `growth`ᵏ), until `t_end`.

    Args:
        tau: The first step's size.
        t_end: The time at which the flow ends.
        growth: The factor from one step to the next, for a schedule that grows.
        largest: The size at which growth stops.
        preparation: How often the scheme's `step` is called with τ = 0 before the flow begins.

    >>> Growing().size(2, 0.0, Pace(tau=1, t_end=100, growth=2, largest=3))
    3
    """

    tau: float
    t_end: float
    growth: float = 1.0
    largest: float = 0.0
    preparation: int = 0


class Schedule(Settings):
    """A choice in the `schedule` group: τₖ as a function of the step k and the time.

    Its annotated fields are its arguments.

    >>> class Harmonic(Schedule):
    ...     def size(self, step, time, pace):
    ...         return pace.tau / (1 + step)
    >>> Harmonic().size(3, 0.0, Pace(tau=1, t_end=9))
    0.25
    """

    @abstractmethod
    def size(self, step: int, time: float, pace: Pace) -> float:
        """The size of the step that follows `step` finished ones and starts at `time`."""


class Constant(Schedule):
    """τₖ = τ.

    >>> Constant().size(7, 0.7, Pace(tau=0.1, t_end=1))
    0.1
    """

    def size(self, step: int, time: float, pace: Pace) -> float:
        return pace.tau


class Piecewise(Schedule):
    """τₖ = τ at first, and then the size of the latest change.

    Args:
        changes: Pairs (t, size), each of which sets the size from time t on.

    >>> Piecewise(changes=[(5, 0.5)]).size(50, 5.0, Pace(tau=0.1, t_end=9))
    0.5
    """

    changes: list[tuple[Positive, Positive]] = []

    def size(self, step: int, time: float, pace: Pace) -> float:
        begun = [size for start, size in sorted(self.changes) if time >= start * (1 - 1e-9)]
        return begun[-1] if begun else pace.tau


class Growing(Schedule):
    """τₖ = min(`largest`, τ · `factor`ᵏ). The last details settle far more slowly than the first.

    Args:
        factor: At least 1; by default the scheme's.
        largest: By default the largest step that the scheme takes well.

    >>> Growing(factor=2, largest=10).size(3, 0.7, Pace(tau=0.1, t_end=9))
    0.8
    """

    factor: Annotated[Positive, Field(ge=1)] | None = None
    largest: Positive | None = None

    def size(self, step: int, time: float, pace: Pace) -> float:
        largest = self.largest or max(pace.tau, pace.largest)
        try:
            return min(largest, pace.tau * (self.factor or pace.growth) ** step)
        except OverflowError:
            return largest


class Adaptive(Schedule):
    """Steps that are sized by an estimate of their error, and taken back where that is too large.

    They are of second order where the flow is smooth. τ only scales the first attempt.

    Args:
        tolerance: The wanted `path_error`: the W₂ distance from the true flow, in standard
            deviations of the target.

    >>> import rieszflow as rf
    >>> well = rf.Potential(lambda x: x.square().sum(1) / 2)
    >>> fine = Adaptive(tolerance=0.001)
    >>> result = rf.flow(None, "particle", init=[-1, 1], functional=well, schedule=fine, t_end=1)
    >>> round(result.particles.max().item(), 2)  # 1/e
    0.37
    """

    tolerance: Annotated[Positive, Field(ge=1e-6, le=0.5)] = USUAL_TOLERANCE

    def size(self, step: int, time: float, pace: Pace) -> float:
        """A forecast, from which a run estimates its storage. `StepControl` sets the true sizes."""
        return max(Growing().size(step, time, pace), pace.t_end / _LONGEST_FORECAST)


class Step(NamedTuple):
    number: int
    tau: float
    end: float

    @classmethod
    def after(cls, step: int, time: float, tau: float, stop: float) -> "Step":
        """The next step, shortened to end at `stop` if it would pass that by more than rounding."""
        left = stop - time
        end = stop if left <= tau * (1 + 1e-6) else float(f"{time + tau:.14g}")
        return cls(step + 1, left if left < tau * (1 - 1e-6) else tau, end)


def _as_times(times: Any) -> Any:
    """Also from one number, an array or a tensor."""
    times = times.tolist() if hasattr(times, "tolist") else times
    return [times] if isinstance(times, int | float) else times


Times = Annotated[list[Annotated[Number, Field(ge=0)]] | None, BeforeValidator(_as_times)]


def next_stop(time: float, save_at: Iterable[float], t_end: float) -> float:
    """The next time on which a step must end. No step is spent on a gap that is only rounding."""
    return min((t for t in save_at if time * (1 + 1e-12) < t < t_end * (1 - 1e-12)), default=t_end)


def plan_steps(
    schedule: Schedule, pace: Pace, step: int = 0, time: float = 0.0, first: int = 0,
    save_at: Iterable[float] = (),
) -> list[Step]:  # fmt: skip
    """The steps from (`step`, `time`) on, in a flow that began at step `first`."""
    steps, last_change = [], _last_change(schedule)
    while time < pace.t_end:
        tau, is_steady = schedule.size(step - first, time, pace), time >= last_change
        steps.append(Step.after(step, time, tau, next_stop(time, save_at, pace.t_end)))
        step, _, time = steps[-1]
        # Equal steps need not be counted one by one.
        ahead = (pace.t_end - time) / tau if is_steady else 0
        if step + ahead > MOST_STEPS:
            key, value = _setting_behind(tau, schedule, pace)
            raise InputError(
                f"{key}={value} and t_end={pace.t_end:g} need more than {MOST_STEPS:,} steps: "
                f"raise {key} or lower t_end."
            )
    return steps


def _last_change(schedule: Schedule) -> float:
    """The time from which all steps are known to be equal. A subclass may do anything."""
    if type(schedule) is Piecewise:
        return max((start for start, _ in schedule.changes), default=0.0)
    return 0.0 if type(schedule) is Constant else math.inf


def _setting_behind(tau: float, schedule: Schedule, pace: Pace) -> tuple[str, str]:
    """The key that has asked for a step of that size, and its value."""
    if isinstance(schedule, Growing) and tau == schedule.largest:
        return "schedule.largest", f"{tau:g}"
    for start, size in schedule.changes if isinstance(schedule, Piecewise) else []:
        if size == tau:
            return "schedule.changes", f"[{start:g},{size:g}]"
    return "tau", f"{pace.tau:g}"


def nearest_time(times: Sequence[float], time: float | None, name: str) -> int:
    """Its place among the `times` of a run's steps or snapshots. None is the last."""
    if time is None:
        return len(times) - 1
    if not 0 <= time <= times[-1] * (1 + 1e-9):
        raise InputError(f"time={time:g} is not allowed: the flow runs from 0 to {times[-1]:g}.")
    place = min(range(len(times)), key=lambda index: abs(times[index] - time))
    if abs(times[place] - time) > 1e-6 * time:
        notices.warning(
            f"No {name} ends at time {time:g}; the nearest ends at {times[place]:g}. To have one, "
            "name that time in save_at."
        )
    return place
