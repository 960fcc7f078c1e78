"""New samples of a flow, and where it sends given points.

The steps' maps carry them if they pass a test on fresh points. If not, or if there are none, the
points take the steps themselves.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from rieszflow.base.clouds import Measure, subsample, width
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.kernels import Riesz
from rieszflow.base.latents import Latents
from rieszflow.base.neighbours import nearest
from rieszflow.base.settings import notices
from rieszflow.base.streams import seeded_globally, stream, stream_seed
from rieszflow.base.units import to_user
from rieszflow.problem.densities import has_density, start_log_density
from rieszflow.runs.sampling.base import Draw, SampleQuality, Sampler
from rieszflow.runs.sampling.distances import exact_mmd2, nearest_neighbours, one_draws_mmd2
from rieszflow.runs.storage.stored_networks import restored_network
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.networks.smooth import SmoothTransport
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import nearest_time
from rieszflow.solvers.schemes.base import Scheme

_LARGE_CHAIN = 500e6  # Bytes that nobody should find on their disk unasked.
_JUDGED = 1000  # Fresh points by which the maps are judged.
_JUDGING_WORK = 1e7  # Fewer, if that is more coordinates in all networks: about a second.
_WORK_PER_SAMPLE = 70  # A sample costs as much as so many coordinates more.
_LEAST_JUDGED = 100  # With fewer, their D² is mostly noise.
_BEYOND_CHANCE = 5.0  # On a line, D² exceeds so many times its mean once in 100 runs.
_KEPT_CHANCE = 1.5  # A flow may raise that ratio so much, by stretching the cloud.
_SURROUNDED_DIMENSIONS = 3  # Beyond, a point's neighbours do not surround it.

# A point is far from the particles beyond both of these.
_FAR_IN_GAPS = 2.0  # Of the widest gap between a particle and its neighbour.
_FAR_IN_WIDTHS = 0.5  # Of the cloud's standard deviation.


class Chain(Sampler):
    def observed(self, given: Any) -> None:
        if given is not None:
            raise SettingError("given", " is not allowed: it needs a run with scheme=generative.")

    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        self._check_count(draw.n)
        steps = nearest_time([0.0, *self.run.times], draw.time, "step")
        by_maps = (
            self._samples_by_maps if draw.points is None else self._pushes_by_maps(draw.points)
        )
        stepper, size = self.run.stepper, self.chunk_rows
        if not by_maps and stepper.obstacle:
            lack = (
                "keeps no maps" if self.run.weights is None else "has maps that fail on such points"
            )
            raise InputError(
                f"This run {lack}, and they cannot take its steps, as {stepper.obstacle}. Start a "
                "flow from these points, or use scheme=generative."
            )
        flows_together = not by_maps and stepper.interacts
        size = stepper.cloud_size if flows_together else size
        cloud = self.run.first_particles() if flows_together and draw.points is not None else None
        for first in range(0, draw.n, size):
            count, rng = min(size, draw.n - first), stream(draw.seed, "sample", first)
            if draw.points is None:
                x = self._fresh(size if flows_together else count, rng)
            else:
                x = draw.points[first : first + count]
            if by_maps:
                x = self._mapped(x, steps, rng, draw.seed, first)
            elif steps:
                x = stepper.moved(x, self.run.times[steps - 1], rng.initial_seed(), cloud)
            yield to_user(x[:count], self.units)

    def log_density(self, x: Tensor, time: float) -> Tensor | None:
        """Follows the points back to the start, through the inverse maps."""
        start, weights = self.run.start, self.run.weights
        steps = nearest_time([0.0, *self.run.times], time, "step")
        if weights is None or not self._diffuses:
            return None
        total = torch.zeros_like(x[:, 0])
        for step in range(steps, 0, -1):
            network = restored_network(self.run.network(), weights(step))
            assert isinstance(network, SmoothTransport)
            x, log_det = network.inverse(x)
            total -= log_det
            if scatter := float(network.scatter):
                start = replace(start, noise="gaussian", widths=torch.full_like(x[0], scatter))
        return total + start_log_density(start, x) if has_density(start) else None

    def pushing(self, points: Any, time: float | None, seed: int) -> Draw:
        x = self.points_of(points)
        x = region.wrapped(region.project(x)) if (region := self.run.start.region) else x
        return Draw(n=len(x), time=time, seed=seed, points=x)

    def quality(self, spec: FlowSpec, particles: Tensor) -> SampleQuality:
        if self.run.weights is None:
            return SampleQuality()
        if not self._samples_by_maps:
            return SampleQuality({"sample_by": "steps"})
        (x, distance, ratio), target = self._trial, spec.target
        closest = nearest_neighbours(x, target.measure.points)[1] if target else None
        summary = {"sample_by": "maps", "sample_mmd2": distance, "sample_mmd2_ratio": ratio}
        return SampleQuality(summary, [], x, closest)

    @property
    def _diffuses(self) -> bool:
        """Then no network has trained on the particles, so they are samples of the maps."""
        return "points" in self.run.memory

    @cached_property
    def _samples_by_maps(self) -> bool:
        """Whether they are as near the particles as an independent sample of the same law."""
        run = self.run
        if run.weights is None or self._diffuses or run.sample_by:
            return run.weights is not None and (self._diffuses or run.sample_by == "maps")
        if run.stepper.obstacle:  # Only a sure failure is worth a refusal.
            return self._trial[2] <= _BEYOND_CHANCE
        if run.start.dim > _SURROUNDED_DIMENSIONS:
            return run.stepper.has_only_kernels and self._trial[2] <= 1
        # In few dimensions chance varies much, and the start shows what it has made of this run.
        at_start = _chance_ratio(self._trial_start(), run.first_particles())[1]
        return self._trial[2] <= max(1, _KEPT_CHANCE * at_start)

    @cached_property
    def _trial(self) -> tuple[Tensor, float, float]:
        """Fresh points after the maps, their D² to the particles, and that over chance's."""
        x, rng = self._trial_start(), stream("judged latents")
        # Even draws, so that their own noise hides less of the maps' error.
        z = Latents(len(x), x.shape[1], rng).draw()[torch.randperm(len(x), generator=rng)]
        x = self._mapped(x, len(self.run.times), rng, first_z=z)
        return x, *_chance_ratio(x, self.run.particles)

    def _trial_start(self) -> Tensor:
        work = (self.run.start.dim + _WORK_PER_SAMPLE) * max(1, len(self.run.times))
        count = int(max(_LEAST_JUDGED, min(_JUDGED, _JUDGING_WORK / work)))
        return self._fresh(count, stream("judged"))

    def _pushes_by_maps(self, x: Tensor) -> bool:
        """The right law does not tell that each point is right, so this asks for more."""
        if not self._samples_by_maps:
            return False
        far, stepper = _count_far(x, self.run.first_particles()), self.run.stepper
        if far and self._diffuses:
            notices.warning(f"{far:,} of the {len(x):,} points are far from the start's density.")
        if self._diffuses or stepper.obstacle:
            return self._diffuses or not far
        return not far and x.shape[1] <= _SURROUNDED_DIMENSIONS and stepper.has_only_kernels

    def _fresh(self, count: int, rng: torch.Generator) -> Tensor:
        return self.run.start.sample(count, rng)[torch.randperm(count, generator=rng)]

    def _mapped(
        self, x: Tensor, steps: int, rng: torch.Generator, *address: int,
        first_z: Tensor | None = None,
    ) -> Tensor:  # fmt: skip
        """Tₖ(·, zₖ) ∘ … ∘ T₁(·, z₁), with one network in memory at a time."""
        region, weights = self.run.start.region, self.run.weights
        assert weights is not None
        for step in range(1, steps + 1):
            z = torch.randn(x.shape, dtype=torch.float32, generator=rng)
            z = first_z if step == 1 and first_z is not None else z
            with seeded_globally(stream_seed(*address, step)):
                network = restored_network(self.run.network(), weights(step))
                x = network.push(x, region.latents(x, z) if region else z)
            x = region.wrapped(region.project(x)) if region else x
        return x


def _chance_ratio(x: Tensor, particles: Tensor) -> tuple[float, float]:
    """D² between them, and that over its mean between independent samples of their sizes."""
    if not x.float().isfinite().all():
        return math.inf, math.inf
    own = subsample(Measure.uniform(particles))
    chance = one_draws_mmd2(own, Riesz()) * (1 / len(x) + 1 / len(own.points))
    distance = exact_mmd2(x, own, Riesz())
    return distance, distance / chance if chance else math.inf if distance > 0 else 0.0


def _count_far(x: Tensor, particles: Tensor) -> int:
    gaps = (particles - particles[nearest(particles, particles, 2)[:, -1]]).norm(dim=1)
    far = max(_FAR_IN_GAPS * float(gaps.max()), _FAR_IN_WIDTHS * width(particles))
    closest = particles[nearest(x, particles, 1)[:, 0]]
    return int((((x - closest).norm(dim=1) > far) & ~torch.isclose(x, closest).all(1)).sum())


def keeps_networks(choice: bool | None, scheme: Scheme, scales: Scales, steps: int) -> bool:
    """The user's choice. Without one, networks are kept unless that would take much room."""
    size = scheme.network_bytes(scales) * steps
    if choice is None and size > _LARGE_CHAIN:
        notices.warning(
            f"The {steps:,} networks would take {size / 1e9:.1f} GB, so they are not kept, and new "
            "samples take the steps themselves. Set keep_networks=true to keep them."
        )
        return False
    return size > 0 and choice is not False
