"""New samples: fresh starting points pushed through a flow's networks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from rieszflow.core.errors import InputError, SettingError
from rieszflow.core.limits import check_size
from rieszflow.core.scales import Scales
from rieszflow.core.settings import Count, Natural, Number, Settings, notices
from rieszflow.core.streams import seeded_globally, stream, stream_seed
from rieszflow.core.units import AnyUnits, to_user
from rieszflow.data.starts import Start
from rieszflow.data.target import Kind
from rieszflow.networks.base import Transport
from rieszflow.schemes.base import Scheme

CHUNK_NUMBERS = 2**20
_LARGE_CHAIN = 500e6  # Bytes that nobody should find on their disk unasked.


class Draw(Settings):
    """How many samples, and at what flow time; None is the end. `given` has been checked."""

    n: Count
    time: Number | None = None
    seed: Natural = 0
    given: Any = None


@dataclass(frozen=True, eq=False)
class Chain:
    """`times` are the ends of the steps, and `network_of` loads the network of step 1, 2, ….

    It is None where the run kept no networks.
    """

    start: Start
    units: AnyUnits | None
    kind: Kind
    times: Sequence[float]
    network_of: Callable[[int], Transport] | None

    @property
    def dim(self) -> int:
        """Of a sample, in the user's terms."""
        return self.units.user_dim if self.units else self.start.dim

    def observed(self, given: Any) -> Tensor | None:
        if given is not None:
            raise SettingError("given", " is not allowed: it needs a run with scheme=generative.")
        return None

    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        """The samples in the user's units. One chunk and one network are in memory at a time."""
        if self.network_of is None:
            raise InputError(
                "This run has no networks to sample from: use scheme=generative, or backward or "
                "forward with keep_networks=true."
            )
        check_size(
            draw.n, self.start.dim, "The sample", "lower n, and draw again with another seed"
        )
        steps, size = self._steps_until(draw.time), max(1, CHUNK_NUMBERS // self.start.dim)
        region = self.start.region
        for first in range(0, draw.n, size):
            count, generator = min(size, draw.n - first), stream(draw.seed, "sample", first)
            x = self.start.sample(count, generator)[torch.randperm(count, generator=generator)]
            for step in range(1, steps + 1):
                z = torch.randn(x.shape, dtype=torch.float32, generator=generator)
                with seeded_globally(stream_seed(draw.seed, first, step)):
                    x = self.network_of(step).push(x, region.latents(x, z) if region else z)
                x = region.project(x) if region else x
            yield to_user(x, self.units)

    def _steps_until(self, time: float | None) -> int:
        times = [0.0, *self.times]
        if time is None:
            return len(self.times)
        if not 0 <= time <= times[-1] * (1 + 1e-9):
            raise InputError(
                f"time={time:g} is not allowed: the flow runs from 0 to {times[-1]:g}."
            )
        step = min(range(len(times)), key=lambda index: abs(times[index] - time))
        if abs(times[step] - time) > 1e-6 * time:
            notices.warning(f"No step ends at time {time:g}; the nearest ends at {times[step]:g}.")
        return step


def keeps_networks(choice: bool | None, scheme: Scheme, scales: Scales, steps: int) -> bool:
    """The user's choice. Without one, networks are kept unless that would take much room."""
    size = scheme.network_bytes(scales) * steps
    if choice is None and size > _LARGE_CHAIN:
        notices.warning(
            f"The {steps:,} networks would take {size / 1e9:.1f} GB, so they are not kept and the "
            "run cannot give new samples. Set keep_networks=true to keep them."
        )
        return False
    return size > 0 and choice is not False
