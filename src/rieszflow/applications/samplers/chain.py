"""New samples of a backward or forward run: fresh starting points pushed through its networks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from rieszflow.applications.samplers.base import UNTRUSTED, Draw, SampleQuality, Sampler
from rieszflow.applications.samplers.distances import exact_mmd2, nearest_neighbours, one_draws_mmd2
from rieszflow.applications.tables.formats.table import Table
from rieszflow.base.clouds import Measure, rms, subsample
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.kernels import Riesz
from rieszflow.base.neighbours import nearest
from rieszflow.base.settings import notices
from rieszflow.base.streams import seeded_globally, stream, stream_seed
from rieszflow.base.units import from_user, to_user
from rieszflow.problem.densities import has_density, start_log_density
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.networks.smooth import SmoothTransport
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import nearest_time
from rieszflow.solvers.schemes.base import Scheme

_LARGE_CHAIN = 500e6  # Bytes that nobody should find on their disk unasked.
_MOST_JUDGED = 1000  # Samples by which a chain is judged.
_LEAST_JUDGED = 100  # With fewer, their D² is mostly noise.
_JUDGED_PER_PARTICLE = 10  # More would tell only that the particles are few.
_JUDGING_WORK = 1e7  # Coordinates that are pushed through a network: about a second.
_WORK_PER_SAMPLE = 70  # A sample costs as much as so many coordinates more.
_TRUSTED_RATIO = 5.0  # To the D² of chance, which on a line exceeds it once in 100 runs.

# A point is far from the particles beyond both of these.
_FAR_IN_GAPS = 2.0  # Of the widest gap between a particle and its neighbour.
_FAR_IN_WIDTHS = 0.5  # Of the cloud's standard deviation.


class Chain(Sampler):
    """Tₖ(·, zₖ) ∘ … ∘ T₁(·, z₁), with one chunk and one network in memory at a time."""

    def observed(self, given: Any) -> None:
        if given is not None:
            raise SettingError("given", " is not allowed: it needs a run with scheme=generative.")

    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        start, region, weights = self.run.start, self.run.start.region, self._weights()
        self._check_count(draw.n)
        steps = nearest_time([0.0, *self.run.times], draw.time, "step")
        for first in range(0, draw.n, self.chunk_rows):
            count, rng = min(self.chunk_rows, draw.n - first), stream(draw.seed, "sample", first)
            if draw.points is None:
                x = start.sample(count, rng)[torch.randperm(count, generator=rng)]
            else:
                x = draw.points[first : first + count]
            for step in range(1, steps + 1):
                z = torch.randn(x.shape, dtype=torch.float32, generator=rng)
                with seeded_globally(stream_seed(draw.seed, first, step)):
                    network = self.run.network().restored(weights(step))
                    x = network.push(x, region.latents(x, z) if region else z)
                x = region.project(x) if region else x
            yield to_user(x, self.units)

    def log_density(self, x: Tensor, time: float | None) -> Tensor:
        """Follows points in the flow's units back to the start, through the inverse maps."""
        start, weights = self.run.start, self.run.weights
        steps = nearest_time([0.0, *self.run.times], time, "step")
        if weights is None or "points" not in self.run.memory:
            raise InputError(
                "This run has no density: that needs an internal energy such as rf.Entropy(), and "
                "scheme=backward or forward with keep_networks=true."
            )
        total = torch.zeros_like(x[:, 0])
        for step in range(steps, 0, -1):
            network = self.run.network().restored(weights(step))
            assert isinstance(network, SmoothTransport)
            x, log_det = network.inverse(x)
            total -= log_det
            if scatter := float(network.scatter):
                start = replace(start, noise="gaussian", widths=torch.full_like(x[0], scatter))
        if not has_density(start):
            raise InputError(
                "The start has no density: ask for a later time if it has atoms, and if it is only "
                "a sample, start from rf.measures.Gaussian, Uniform or Diracs."
            )
        return total + start_log_density(start, x)

    def pushing(self, table: Table, time: float | None, seed: int) -> Draw:
        self._weights()
        _warn_if_far(x := self.points_of(table), self.run.first_particles())
        x = self.run.start.region.project(x) if self.run.start.region else x
        return Draw(n=len(x), time=time, seed=seed, points=x)

    def quality(self, spec: FlowSpec, particles: Tensor) -> SampleQuality:
        """Samples should be as close to the target as the particles and chance allow together."""
        if self.run.weights is None:
            return SampleQuality()
        work = (spec.scales.dim + _WORK_PER_SAMPLE) * max(1, len(self.run.times))
        most = min(_MOST_JUDGED, _JUDGED_PER_PARTICLE * len(particles), _JUDGING_WORK / work)
        count = int(max(_LEAST_JUDGED, most))
        x = from_user(torch.cat([*self.chunks(Draw(n=count))]), self.units)
        if not x.float().isfinite().all():
            cause = "far from their particles, the networks send them to infinity."
            return SampleQuality(remark=f"{UNTRUSTED} {cause}")
        target, kernel = spec.target, spec.energy.kernel
        kernel = Riesz() if kernel.is_singular else kernel  # Which has no D².
        own = subsample(Measure.uniform(particles))
        if target and spec.energy.functional.is_discrepancy:
            real, name = subsample(target.measure), "the target"
            chance = one_draws_mmd2(real, kernel) / count + exact_mmd2(own.points, real, kernel)
        else:
            real, name = own, "the particles"
            chance = one_draws_mmd2(real, kernel) * (1 / count + 1 / len(real.points))
        distance = exact_mmd2(x, real, kernel)
        ratio, remark = distance / chance if chance > 0 else 1.0, None
        if not ratio <= _TRUSTED_RATIO:
            remark = (
                f"{UNTRUSTED} their D² to {name} is {ratio:.3g} times what the particles and "
                "chance explain. The networks have learnt only their particles' paths: use "
                "scheme=generative."
            )
        closest = nearest_neighbours(x, target.measure.points)[1] if target else None
        summary = {"sample_mmd2": distance, "sample_mmd2_ratio": ratio}
        return SampleQuality(summary, [], x, closest, remark=remark)

    def _weights(self) -> Callable[[int], dict[str, Any]]:
        if self.run.weights is None:
            raise InputError(
                "This run has no networks to sample from: use scheme=generative, or backward or "
                "forward with keep_networks=true."
            )
        return self.run.weights


def _warn_if_far(x: Tensor, particles: Tensor) -> None:
    gaps = (particles - particles[nearest(particles, particles, 2)[:, -1]]).norm(dim=1)
    far = max(_FAR_IN_GAPS * float(gaps.max()), _FAR_IN_WIDTHS * rms(particles - particles.mean(0)))
    closest = particles[nearest(x, particles, 1)[:, 0]]
    is_far = ((x - closest).norm(dim=1) > far) & ~torch.isclose(x, closest).all(1)
    if count := int(is_far.sum()):
        notices.warning(
            f"{count:,} of the {len(x):,} points are far from all particles of the start, and the "
            "maps know nothing there. Start the flow from a cloud that covers them."
        )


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
