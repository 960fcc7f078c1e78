"""The target's rows as a generator learns from them, with a part of them held out."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from rieszflow.core.clouds import Measure, draw_evenly
from rieszflow.core.errors import InputError
from rieszflow.images.halves import SeenHalf
from rieszflow.samplers.generator_sampler import Sampler
from rieszflow.samplers.networks.autoencoder import ImageCode

_LEAST_ROWS = 10
_HELD_SHARE, _LEAST_HELD, _MOST_HELD = 0.1, 2, 3000
_WARPED_PIXELS = 4e7  # Of the warped copies from which completions are learnt in one step.


def split_rows(target: Measure, strata: Tensor | None, dice: torch.Generator) -> dict[str, Any]:
    """The positions of the rows to train on, and of the held-out ones, as often as they weigh."""
    eligible = target.weights.nonzero().flatten()
    if len(eligible) < _LEAST_ROWS:
        raise InputError(
            f"scheme=generative needs at least {_LEAST_ROWS} rows, but the target has "
            f"{len(eligible)}: give it more, or take another scheme."
        )
    order = eligible[torch.randperm(len(eligible), generator=dice)]
    if strata is not None:  # Each level's last row goes to the end, and so is never held out.
        last = (
            torch.zeros(int(strata.max()) + 1)
            .long()
            .scatter_reduce(0, strata[order], torch.arange(len(order)), "amax")
        )
        order = order[torch.isin(torch.arange(len(order)), last).argsort(stable=True)]
    count = max(_LEAST_HELD, min(_MOST_HELD, round(_HELD_SHARE * len(order))))
    held, rest = order[:count], order[count:]
    if strata is not None:
        rest = torch.cat([rest, held[~torch.isin(strata[held], strata[rest])]])
    return {"training": rest.sort().values, "held": held[draw_evenly(target.weights[held], count)]}


@dataclass(frozen=True, eq=False)
class Examples:
    """Codes with their weights, and each one's level or features if there is a condition."""

    codes: Tensor
    weights: Tensor
    context: Tensor | None

    @classmethod
    def of(cls, sampler: Sampler, places: Tensor, warps: bool = False) -> "Examples":
        """Images to be completed are too few for that, so there `warps` adds changed copies."""
        measure = sampler.target.measure
        code = sampler.generator.code
        conditions = sampler.conditions
        device = sampler.generator.bending.context.weight.device
        if warps and isinstance(conditions, SeenHalf) and isinstance(code, ImageCode):
            copies = max(1, min(10, int(_WARPED_PIXELS / (len(places) * measure.points.shape[1]))))
            places, codes, features = places.repeat(copies), [], list[Any]()
            for part in places.split(2000):
                images = code.warped(measure.points[part].to(code.tone))
                codes.append(code.encode(images))
                features.append(sampler.context(images))
            return cls(torch.cat(codes), measure.weights[places].to(device), torch.cat(features))
        context = sampler.context(conditions.values[places]) if conditions else None
        return cls(
            code.encode(measure.points[places]),
            measure.weights[places].to(device),
            None if context is None else context.to(device),
        )

    @property
    def levels(self) -> Tensor:
        """For cells."""
        return torch.zeros_like(self.weights).long() if self.context is None else self.context


def drawn_between(
    cumulative: Tensor, low: Tensor | float, high: Tensor, shape: tuple[int, ...]
) -> Tensor:
    """Rows by their weights, among those whose cumulative weight lies between the bounds."""
    shares = torch.rand(shape, dtype=torch.float64, device=cumulative.device)
    found = torch.searchsorted(cumulative, low + shares * (high - low), right=True)
    return found.clamp_max_(len(cumulative) - 1)
