"""Step sizes. A schedule is a function of the step and the time, so it has no state to store."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from rieszflow.base.errors import DivergenceError, InputError
from rieszflow.base.limits import MOST_STEPS
from rieszflow.base.settings import Number, Positive, Settings, notices, plain_numbers

USUAL_TOLERANCE = 0.01  # About the distance between neighbours among a few thousand points.


@dataclass(frozen=True)
class Pace:
    """What a scheme proposes for a problem: τₖ = min(`largest`, `tau` · `growth`ᵏ), until `t_end`.

    Args:
        tau: The first step's size.
        t_end: The time at which the flow ends.
        growth: The factor from one step to the next, for a schedule that grows.
        largest: The size at which growth stops.

    >>> Growing().size(2, 0.0, Pace(tau=1, t_end=100, growth=2, largest=3))
    3
    """

    tau: float
    t_end: float
    growth: float = 1.0
    largest: float = 0.0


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

    def count(self, pace: Pace) -> float:
        """About how many steps the flow will take."""
        return pace.t_end / max(self.size(0, 0.0, pace), self.size(MOST_STEPS, pace.t_end, pace))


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

    def count(self, pace: Pace) -> float:
        times = sorted({0, pace.t_end, *(min(start, pace.t_end) for start, _ in self.changes)})
        return sum((end - start) / self.size(0, start, pace) for start, end in pairwise(times))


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

    This is the default. The steps are of second order where the flow is smooth, and τ only scales
    the first attempt.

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
        raise InputError("Adaptive steps are sized by their errors: read them from result.metrics.")

    def count(self, pace: Pace) -> float:
        return 15 / self.tolerance**0.5  # As in the flow of MNIST, which is a long one.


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


def too_short(time: float, tau: float) -> DivergenceError:
    return DivergenceError(
        f"Near t = {time:.3g} the steps have shrunk to {tau:.1g}: the force blows up there, or the "
        "energy is not defined beyond. Lower t_end, or mend the energy."
    )


def _as_times(times: Any) -> Any:
    """Also from one number, an array or a tensor."""
    times = plain_numbers(times)
    return [times] if isinstance(times, int | float) else times


Times = Annotated[list[Annotated[Number, Field(ge=0)]] | None, BeforeValidator(_as_times)]


def next_stop(time: float, save_at: Iterable[float], t_end: float) -> float:
    """The next time on which a step must end. No step is spent on a gap that is only rounding."""
    return min((t for t in save_at if time * (1 + 1e-12) < t < t_end * (1 - 1e-12)), default=t_end)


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
