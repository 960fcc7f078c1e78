"""What a run leaves for sampling, and the interface of a sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pyarrow as pa
import torch
from torch import Tensor

from rieszflow.applications.samplers.calibration import Calibration
from rieszflow.applications.samplers.training_data import Condition
from rieszflow.applications.tables.description import Description
from rieszflow.applications.tables.formats.table import Table
from rieszflow.base.errors import InputError
from rieszflow.base.frames import matching_columns
from rieszflow.base.limits import check_size
from rieszflow.base.settings import Count, Natural, Number, Settings
from rieszflow.base.units import from_user, user_dim
from rieszflow.problem.starts import Start
from rieszflow.problem.target import Kind, Target
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.networks.base import Network, Transport
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.task import Memory

_CHUNK_NUMBERS = 2**20  # Samples are drawn and written in chunks of about so many numbers.
UNTRUSTED = "New samples cannot be trusted:"


class Draw(Settings):
    """How many samples, and at what flow time; None is the end. `given` has been checked.

    `points` are n of the user's own in the flow's units, to push in place of fresh ones.
    """

    n: Count
    time: Number | None = None
    seed: Natural = 0
    given: Any = None
    points: Any = None


class Stepper(Protocol):
    """Takes a run's steps with other points. All but `obstacle` may need the user's own code."""

    @property
    def obstacle(self) -> str | None:
        """Why it cannot, if so."""

    @property
    def interacts(self) -> bool:
        """Whether a point's way depends on the others."""

    @property
    def has_only_kernels(self) -> bool:
        """Whether the force is the particles' and the target's, which they resolve."""

    @property
    def cloud_size(self) -> int:
        """How many fresh points are to flow together."""

    def moved(self, x: Tensor, time: float, seed: int, cloud: Tensor | None = None) -> Tensor:
        """From time 0 to `time`: as a cloud of their own, or without weight beside the `cloud`."""


@dataclass(frozen=True, eq=False)
class TrainedRun:
    """The user's own classes are behind functions, as a stored run imports them only to sample.

    Attributes:
        times: When each step ended.
        weights: Gives the exported network of step 1, 2, …; None if the run kept none.
        restored: Makes a map from the network's settings and such weights.
        sample_by: "maps" or "steps", if the run has judged that already.
    """

    start: Start
    target: Target | None
    memory: Memory
    times: Sequence[float]
    weights: Callable[[int], dict[str, Any]] | None
    network: Callable[[], Network]
    restored: Callable[[Network, dict[str, Any]], Transport]
    embedding: Callable[[], UserNetwork | None]
    first_particles: Callable[[], Tensor]
    particles: Tensor
    stepper: Stepper
    sample_by: str | None = None


@dataclass(frozen=True, eq=False)
class SampleQuality:
    """Keys for the summary, and what the figures show. Points are in the flow's units."""

    summary: dict[str, Any] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    samples: Tensor | None = None
    nearest: Tensor | None = None
    calibration: Calibration | None = None


class Sampler(ABC):
    def __init__(self, run: TrainedRun) -> None:
        self.run = run
        self.units = run.target.units if run.target else None
        self.kind = run.target.kind if run.target else Kind()
        self.dim = user_dim(run.start.dim, self.units)
        self.chunk_rows = max(1, _CHUNK_NUMBERS // run.start.dim)

    @property
    def condition(self) -> Condition | None:
        return None

    @abstractmethod
    def observed(self, given: Any) -> Tensor | None:
        """The user's observations, checked and coded as rows."""

    @abstractmethod
    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        """In the user's units: all samples of the first observation, then of the next."""

    def pushing(self, table: Table, time: float | None, seed: int) -> Draw:
        """The draw that sends the rows of the user's table through the flow's maps."""
        raise InputError("A generator has no maps to push points through: use scheme=backward.")

    def log_density(self, x: Tensor, time: float) -> Tensor | None:
        """At points in the flow's units, if its maps carry a density."""
        return None

    def points_of(self, table: Table) -> Tensor:
        """Its rows in the flow's units, with the columns in the target's order."""
        names = table.names if table.sheet.has_header else None
        order = matching_columns(names, self.kind.column_names(), ("points", "target"))
        if (values := torch.tensor(table.values[:, order]).double()).shape[1] != self.dim:
            raise InputError(
                f"points has {values.shape[1]} columns, and the flow {self.dim}: give as many."
            )
        return from_user(values, self.units)

    @property
    def description(self) -> Description:
        """How samples become a table's cells. Here they are plain numbers."""
        return Description.of_reals(self.kind.names(self.dim))

    def tables(self, draw: Draw, spells: bool) -> Iterator[pa.Table]:
        """The `chunks` as cells, with text for those that a file spelt if it `spells`."""
        description, first = self.description, 0
        for chunk in self.chunks(draw):
            places = (first + torch.arange(len(chunk))) // draw.n
            given = None if draw.given is None else draw.given[places]
            yield description.table(chunk, given, first, spells)
            first += len(chunk)

    @abstractmethod
    def quality(self, spec: FlowSpec, particles: Tensor) -> SampleQuality:
        """Draws fresh samples, and says how far they can be trusted."""

    def _check_count(self, count: int) -> None:
        check_size(count, self.dim, "The sample", "lower n, and draw again with another seed")
