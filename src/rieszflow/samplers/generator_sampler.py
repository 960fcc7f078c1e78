"""New samples from the generative scheme's one network, and how far they can be trusted."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from rieszflow.core.clouds import Measure, draw_evenly
from rieszflow.core.errors import InputError, SettingError
from rieszflow.core.streams import stream
from rieszflow.core.units import from_user
from rieszflow.engine.problem import Problem
from rieszflow.samplers.base import UNTRUSTED, Draw, SampleQuality, Sampler
from rieszflow.samplers.calibration import Calibration
from rieszflow.samplers.distances import exact_mmd2, nearest_neighbours, one_draws_mmd2
from rieszflow.samplers.model import Model
from rieszflow.samplers.networks.generator import Generator, UserNetworks
from rieszflow.samplers.state import GenerativeState
from rieszflow.samplers.training_data import Condition, TrainingData

_MOST_OBSERVATIONS = 2**14  # In one chunk.
_JUDGED = 1000  # Samples by which a generator is judged.
_TRUSTED_RATIO = 3.0  # To the D² of real rows, which on a line exceed it once in 100 runs.
_COPIES = 0.5  # The novelty below which samples are near copies.
_BLURRED = 2.0  # The novelty above which they are blurred.
_LEAST_IMAGES = 500  # With fewer, the autoencoder does not generalise.
_LEAST_ROWS_PER_COLUMN = 5  # With fewer, not even one covariance is known.
_TAIL = 0.02  # Such a share of fresh samples may lie beyond the data's extremes.


class GeneratorSampler(Sampler):
    @cached_property
    def model(self) -> Model:
        run, exported = self.run, GenerativeState.of(self.run.memory).generator
        if exported is None or run.target is None:
            raise InputError("This run stopped while it trained its autoencoder: resume it first.")
        generator = Generator.restored(exported, UserNetworks.of(run.network(), run.embedding()))
        return Model(generator, TrainingData(run.target, run.start.region))

    @property
    def condition(self) -> Condition | None:
        return self.model.data.condition

    def observed(self, given: Any) -> Tensor | None:
        if self.condition is None and given is not None:
            raise SettingError("given", " is not allowed: the run was trained without a condition.")
        if self.condition is not None and given is None:
            raise SettingError("given", f" is required: this run was trained on {self.condition}.")
        return self.condition.observed(given) if self.condition else None

    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        end, rows, size = [0, *self.run.times][-1], draw.given, self.chunk_rows
        if draw.time is not None and abs(draw.time - end) > 1e-6 * end:
            raise SettingError("time", " is not allowed: a generator keeps only its best step.")
        self._check_count(draw.n * (1 if rows is None else len(rows)))
        together = max(1, min(_MOST_OBSERVATIONS, size // draw.n))
        for index, part in enumerate([None] if rows is None else rows.split(together)):
            for first in range(0, draw.n, size):
                count, rng = min(size, draw.n - first), stream(draw.seed, "sample", index, first)
                yield self.model.data.given_back(self.model.draw(part, count, rng))

    def quality(self, problem: Problem, particles: Tensor) -> SampleQuality:
        """Samples should be as near the held-out rows as real ones, and as far from the others."""
        state, data = GenerativeState.of(self.run.memory), self.model.data
        kernel, rng = problem.energy.kernel, stream(problem.seed, "quality")
        points, shuffled = data.measure.points, torch.randperm(len(state.training), generator=rng)
        rows = state.training[shuffled]
        rows = rows[draw_evenly(data.measure.weights[rows], min(_JUDGED, len(rows)))]
        x = from_user(data.given_back(self.model.like(rows, rng)), self.units)
        held = Measure.uniform(points[state.held])
        distance, real = (exact_mmd2(own, held, kernel) for own in (x, points[rows]))
        chance = one_draws_mmd2(Measure.uniform(points[rows]), kernel)
        ratio = distance / real if real > 0 else 1.0
        summary = {"sample_mmd2": distance, "sample_mmd2_ratio": ratio}
        low, high = (x.kthvalue(1 + int(own * len(x)), 0).values for own in (_TAIL, 1 - _TAIL))
        doubts = self.kind.doubts(x.clamp(low, high), data.target)
        if not distance <= _TRUSTED_RATIO * max(real, chance * (1 / len(x) + 1 / len(state.held))):
            doubts.append(
                f"{UNTRUSTED} their D² to the held-out rows is {ratio:.3g} times that of real "
                "rows. Give more data, or change scheme.components."
            )
        gaps, nearest = nearest_neighbours(x, points[state.training])
        usual = nearest_neighbours(held.points[:_JUDGED], points[state.training])[0].median()
        if usual > 0:  # Where most rows are repeated, copies are right.
            summary["sample_novelty"] = novelty = float(gaps.median() / usual)
            if not _COPIES <= novelty <= _BLURRED:
                fault, change = ("near copies", "Lower") if novelty < 1 else ("blurred", "Raise")
                doubts.append(
                    f"{UNTRUSTED} they are {fault}, at {novelty:.2g} times the real rows' distance "
                    f"from the training data. {change} scheme.components, or give more data."
                )
        least = _LEAST_IMAGES if data.images else _LEAST_ROWS_PER_COLUMN * data.target.dim
        if (count := len(points)) < least:
            doubts.append(f"{UNTRUSTED} {count:,} examples are too few. Give at least {least:,}.")
        if calibration := Calibration.of(self.model, state.held, kernel, rng):
            summary, doubts = summary | calibration.summary(), doubts + calibration.doubts()
        return SampleQuality(summary, doubts, x, nearest, calibration)


def generator_verdict(summary: Mapping[str, Any]) -> str:
    if (coverage := summary.get("coverage_90")) is not None:
        return f"On held-out rows, its 90% intervals cover {coverage:.0%} of the true values."
    ratio = summary["sample_mmd2_ratio"]
    novelty = summary.get("sample_novelty")
    far = "" if novelty is None else f", and lie {novelty:.2f} times as far from the training data"
    return f"New samples have {ratio:.2f} times the D² of real ones to the held-out data{far}."
