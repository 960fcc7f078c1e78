"""The target's rows as a generator learns from them, with a part of them held out."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from rieszflow.applications.samplers.model import Model
from rieszflow.applications.samplers.networks.autoencoder import Autoencoder
from rieszflow.applications.samplers.seen_half import SeenHalf
from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.errors import InputError

_LEAST_ROWS = 10
_HELD_SHARE = 0.1
_LEAST_HELD = 2  # A standard error needs two.
_MOST_HELD = 3000  # More would cost time in every step, and decide nothing.
_WARPED_PIXELS = 4e7  # Of the augmented images from which completions are learnt in one round.


def split_rows(
    target: Measure, strata: Tensor | None, rng: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The positions of the rows to train on, and of the held-out ones, as often as they weigh."""
    eligible = target.weights.nonzero().flatten()
    if len(eligible) < _LEAST_ROWS:
        raise InputError(
            f"scheme=generative needs at least {_LEAST_ROWS} rows, but the target has "
            f"{len(eligible)}: give it more, or take another scheme."
        )
    order = eligible[torch.randperm(len(eligible), generator=rng)]
    if strata is not None:  # Each level's last row goes to the end, and so is never held out.
        last = strata.new_zeros(int(strata.max()) + 1)
        last.scatter_reduce_(0, strata[order], torch.arange(len(order)), "amax")
        order = order[torch.isin(torch.arange(len(order)), last).argsort(stable=True)]
    count = max(_LEAST_HELD, min(_MOST_HELD, round(_HELD_SHARE * len(order))))
    held, rest = order[:count], order[count:]
    if strata is not None:
        rest = torch.cat([rest, held[~torch.isin(strata[held], strata[rest])]])
    return rest.sort().values, held[draw_evenly(target.weights[held], count)]


@dataclass(frozen=True, eq=False)
class Examples:
    """Codes with their weights, and each one's level or features if there is a condition."""

    codes: Tensor
    weights: Tensor
    context: Tensor | None

    @classmethod
    def of(cls, model: Model, places: Tensor, warps: bool = False) -> "Examples":
        """With `warps`, images that are to be completed are augmented by warped copies."""
        measure, conditions = model.data.measure, model.data.condition
        code, device = model.generator.coder, model.generator.device
        if warps and isinstance(conditions, SeenHalf) and isinstance(code, Autoencoder):
            copies = max(1, min(10, int(_WARPED_PIXELS / (len(places) * measure.points.shape[1]))))
            places, codes, features = places.repeat(copies), [], list[Any]()
            for part in places.split(2000):
                images = code.warped(measure.points[part].to(code.tone))
                codes.append(code.encode(images))
                features.append(model.context(images))
            return cls(torch.cat(codes), measure.weights[places].to(device), torch.cat(features))
        context = model.context(conditions.values[places]) if conditions else None
        context = None if context is None else context.to(device)
        return cls(
            code.encode(model.data.smoothed[places]), measure.weights[places].to(device), context
        )

    @property
    def levels(self) -> Tensor:
        """The stratum of each, for a mixture of cells."""
        return torch.zeros_like(self.weights).long() if self.context is None else self.context


def drawn_between(
    cumulative: Tensor, low: Tensor | float, high: Tensor, shape: tuple[int, ...]
) -> Tensor:
    """Rows by their weights, among those whose cumulative weight lies between the bounds."""
    shares = torch.rand(shape, dtype=torch.float64, device=cumulative.device)
    found = torch.searchsorted(cumulative, low + shares * (high - low), right=True)
    return found.clamp_max_(len(cumulative) - 1)
