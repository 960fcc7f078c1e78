"""What a run leaves for sampling, and the interface of a sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from rieszflow.base.arrays import ordered_points
from rieszflow.base.errors import InputError
from rieszflow.base.limits import check_size
from rieszflow.base.settings import Count, Natural, Number, Settings
from rieszflow.base.units import from_user, user_dim
from rieszflow.problem.starts import Start
from rieszflow.problem.target import Kind, Target
from rieszflow.runs.sampling.fresh_points import FreshPoints
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.networks.base import Network
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.task import Memory

_CHUNK_NUMBERS = 2**20  # Samples are drawn and written in chunks of about so many numbers.


class Draw(Settings):
    """How many samples, and at what flow time; None is the end. `given` has been checked.

    `points` are n of the user's own in the flow's units, to push in place of fresh ones.
    """

    n: Count
    time: Number | None = None
    seed: Natural = 0
    given: Any = None
    points: Any = None


@dataclass(frozen=True, eq=False)
class TrainedRun:
    """The user's own classes are behind functions, as a stored run imports them only to sample.

    Attributes:
        times: When each step ended.
        weights: Gives the exported network of step 1, 2, …; None if the run kept none.
        sample_by: "maps" or "steps", if the run has judged that already.
    """

    start: Start
    target: Target | None
    memory: Memory
    times: Sequence[float]
    weights: Callable[[int], dict[str, Any]] | None
    network: Callable[[], Network]
    embedding: Callable[[], UserNetwork | None]
    first_particles: Callable[[], Tensor]
    particles: Tensor
    stepper: FreshPoints
    sample_by: str | None = None


@dataclass(frozen=True, eq=False)
class SampleQuality:
    """Keys for the summary, and what the figures show. Points are in the flow's units."""

    summary: dict[str, Any] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    samples: Tensor | None = None
    nearest: Tensor | None = None
    calibration: Any = None  # Of a conditional run. It has a `figure`.


class Sampler(ABC):
    def __init__(self, run: TrainedRun) -> None:
        self.run = run
        self.units = run.target.units if run.target else None
        self.kind = run.target.kind if run.target else Kind()
        self.dim = user_dim(run.start.dim, self.units)
        self.chunk_rows = max(1, _CHUNK_NUMBERS // run.start.dim)

    @abstractmethod
    def observed(self, given: Any) -> Tensor | None:
        """The user's observations, checked and coded as rows."""

    @abstractmethod
    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        """In the user's units: all samples of the first observation, then of the next."""

    def pushing(self, points: Any, time: float | None, seed: int) -> Draw:
        """The draw that sends the user's points through the flow's maps."""
        raise InputError("A generator has no maps to push points through: use scheme=backward.")

    def log_density(self, x: Tensor, time: float) -> Tensor | None:
        """At points in the flow's units, if its maps carry a density."""
        return None

    def points_of(self, points: Any) -> Tensor:
        """The user's in the flow's units, with the columns in the target's order."""
        values = ordered_points(points, "points", self.kind.column_names())
        if values.shape[1] != self.dim:
            raise InputError(
                f"points has {values.shape[1]} columns, and the flow {self.dim}: give as many."
            )
        return from_user(values, self.units)

    def frame(self, draw: Draw) -> Any:
        import pandas as pd

        return pd.DataFrame(torch.cat([*self.chunks(draw)]), columns=self.kind.names(self.dim))

    @abstractmethod
    def quality(self, spec: FlowSpec, particles: Tensor) -> SampleQuality:
        """Draws fresh samples, and says how far they can be trusted."""

    def _check_count(self, count: int) -> None:
        check_size(count, self.dim, "The sample", "lower n, and draw again with another seed")
