"""Draws fresh samples at the end of a run, and says how far they can be trusted."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from rieszflow.core.clouds import Cloud, Measure, draw_evenly
from rieszflow.core.kernels import Riesz
from rieszflow.core.streams import stream
from rieszflow.core.units import from_user
from rieszflow.engine.controller import FlowState
from rieszflow.engine.problem import Problem
from rieszflow.images.kind import ImageKind
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.choice import choose_sums
from rieszflow.samplers.calibration import Calibration
from rieszflow.samplers.chain import Chain, Draw
from rieszflow.samplers.one_pass import OnePass

_COUNT, _LEAST_COUNT, _CHAIN_WORK = 1000, 100, 3e11  # Samples × the bytes of all networks.
_MOST_REAL, _MOST_SEARCHED = 4000, 2**26  # Rows; the numbers among which the nearest is sought.
# Times the D² that chance gives. In one dimension, chance itself exceeds these once in 100 runs.
_CHAIN_TRUSTED, _GENERATOR_TRUSTED = 5.0, 3.0
_COPIES, _NOISE = 0.5, 2.0  # Of the held-out rows' distance to the nearest training row.
_LEAST_IMAGES, _ROWS_PER_DIMENSION = 500, 5
_RARE = 0.02  # Such a share of fresh samples may lie beyond the data's extremes.
_UNTRUSTED = "New samples cannot be trusted:"


@dataclass(frozen=True, eq=False)
class SampleQuality:
    """Keys for the summary, and what the figures show. Points are in the flow's units."""

    summary: dict[str, float] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    samples: Tensor | None = None
    nearest: Tensor | None = None
    calibration: Calibration | None = None


def judged_samples(problem: Problem, state: FlowState, chain: Chain | OnePass) -> SampleQuality:
    if isinstance(chain, OnePass):
        return _of_generator(problem, state.memory, chain)
    return _of_chain(problem, state, chain) if chain.network_of else SampleQuality()


def _of_chain(problem: Problem, state: FlowState, chain: Chain) -> SampleQuality:
    """Samples should be as close to the target as the particles and chance allow together."""
    work = problem.scheme.network_bytes(problem.scales) * max(1, state.step)
    count = int(max(_LEAST_COUNT, min(_COUNT, _CHAIN_WORK / work)))
    x = from_user(torch.cat([*chain.chunks(Draw(n=count))]), chain.units)
    particles, target = state.particles.cpu(), problem.target
    kernel = problem.energy.scene.sums.kernel
    if target and problem.energy.functional.is_discrepancy:
        real, name = _pool(target.measure), "the target"
        chance = _half_mean(real, kernel) / count + _distance(
            _pool(Measure.uniform(particles)), real, kernel
        )
    else:
        real, name = _pool(Measure.uniform(particles)), "the particles"
        chance = _half_mean(real, kernel) * (1 / count + 1 / len(real.points))
    distance = _distance(Measure.uniform(x), real, kernel)
    ratio, doubts = distance / chance if chance > 0 else 1.0, []
    if not ratio <= _CHAIN_TRUSTED:
        doubts.append(
            f"{_UNTRUSTED} their D² to {name} is {ratio:.3g} times what the particles and chance "
            "explain. The networks have learnt only their particles' paths: use scheme=generative."
        )
    nearest = _nearest(x, target.measure.points)[1] if target else None
    return SampleQuality({"sample_mmd2": distance, "sample_mmd2_ratio": ratio}, doubts, x, nearest)


def _of_generator(problem: Problem, memory: dict[str, Any], chain: OnePass) -> SampleQuality:
    """Samples should be as close to the held-out rows as real ones, and as far from the others."""
    target = chain.target
    kernel = problem.energy.scene.sums.kernel
    dice = stream(problem.seed, "quality")
    training, points = memory["training"], target.measure.points
    shuffled = training[torch.randperm(len(training), generator=dice)]
    rows = shuffled[draw_evenly(target.measure.weights[shuffled], min(_COUNT, len(training)))]
    x = from_user(chain.given_back(chain.sampler.like(rows, dice)), chain.units)
    held = Measure.uniform(points[memory["held"]])
    distance, real = (_distance(Measure.uniform(own), held, kernel) for own in (x, points[rows]))
    chance = _half_mean(Measure.uniform(points[rows]), kernel) * (1 / len(x) + 1 / len(held.points))
    gaps, nearest = _nearest(x, points[training])
    usual = _nearest(held.points[:_COUNT], points[training])[0]
    summary = {"sample_mmd2": distance, "sample_mmd2_ratio": distance / real if real > 0 else 1.0}
    low, high = (x.kthvalue(1 + int(own * len(x)), 0).values for own in (_RARE, 1 - _RARE))
    doubts = target.kind.doubts(x.clamp(low, high), target)
    if not distance <= _GENERATOR_TRUSTED * max(real, chance):
        doubts.append(
            f"{_UNTRUSTED} their D² to the held-out rows is {summary['sample_mmd2_ratio']:.3g} "
            "times that of real rows. Give more data, or change scheme.components."
        )
    if usual.median() > 0:  # Where most rows are repeated, copies are right.
        summary["sample_novelty"] = novelty = float(gaps.median() / usual.median())
        if not _COPIES <= novelty <= _NOISE:
            fault, change = ("near copies", "Lower") if novelty < 1 else ("blurred", "Raise")
            doubts.append(
                f"{_UNTRUSTED} they are {fault}, at {novelty:.2g} times the real rows' distance "
                f"from the training data. {change} scheme.components, or give more data."
            )
    least = (
        _LEAST_IMAGES if isinstance(target.kind, ImageKind) else _ROWS_PER_DIMENSION * target.dim
    )
    if len(points) < least:
        doubts.append(
            f"{_UNTRUSTED} {len(points):,} examples are too few. Give at least {least:,}."
        )
    calibration = Calibration.of(chain, memory["held"], kernel, dice)
    if calibration:
        summary, doubts = summary | calibration.summary(), doubts + calibration.doubts()
    return SampleQuality(summary, doubts, x, nearest, calibration)


def _pool(measure: Measure) -> Measure:
    if len(measure.points) <= _MOST_REAL:
        return measure
    order = torch.randperm(len(measure.points), generator=stream("pool"))
    return Measure.uniform(measure.points[order[draw_evenly(measure.weights[order], _MOST_REAL)]])


def _sums(measure: Measure, kernel: Riesz) -> PairSums:
    count, dim = measure.points.shape
    return choose_sums("exact", kernel, n=count, m=count, dim=dim)


def _distance(one: Measure, other: Measure, kernel: Riesz) -> float:
    cloud = Cloud(one.points, one.weights)
    return max(0.0, float(_sums(other, kernel).discrepancy(cloud, other).value))


def _half_mean(measure: Measure, kernel: Riesz) -> float:
    """½ E‖y − y′‖ʳ, which over n is the mean D² of n independent draws."""
    return -float(_sums(measure, kernel).interaction(Cloud(measure.points, measure.weights)).value)


def _nearest(x: Tensor, real: Tensor) -> tuple[Tensor, Tensor]:
    """The distance to the nearest real point, and that point."""
    real = real[:: 1 + real.numel() // _MOST_SEARCHED]
    dtype = torch.float32 if real.shape[1] > 100 else torch.float64
    shifted, size = (real - real[0]).to(dtype), max(1, 2**23 // len(real))
    found = torch.cat(
        [torch.cdist((part - real[0]).to(dtype), shifted).argmin(1) for part in x.split(size)]
    )
    return (x - real[found]).norm(dim=1), real[found]
