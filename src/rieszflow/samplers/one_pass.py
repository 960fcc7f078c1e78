"""New samples from the generative scheme's one network."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from rieszflow.core.errors import InputError, SettingError
from rieszflow.core.limits import check_size
from rieszflow.core.streams import stream
from rieszflow.core.units import AnyUnits, from_user, to_user
from rieszflow.data.region import Region
from rieszflow.data.target import Kind, Target
from rieszflow.samplers.chain import CHUNK_NUMBERS, Draw
from rieszflow.samplers.generator_sampler import Sampler
from rieszflow.samplers.networks.generator import Generator, Own

_MOST_AT_ONCE = 2**14  # Observations.


@dataclass(frozen=True, eq=False)
class OnePass:
    """`own` gives the user's networks, and may have to import them."""

    target: Target
    region: Region | None
    exported: dict[str, Any] | None
    own: Own | Callable[[], Own]
    time: float

    @property
    def units(self) -> AnyUnits | None:
        return self.target.units

    @property
    def kind(self) -> Kind:
        return self.target.kind

    @property
    def dim(self) -> int:
        return self.target._user_dim

    @cached_property
    def sampler(self) -> Sampler:
        if self.exported is None:
            raise InputError("This run stopped while it learnt its images' code: resume it first.")
        own = self.own if isinstance(self.own, Own) else self.own()
        return Sampler(Generator.restored(self.exported, own), self.target, self.region)

    def observed(self, given: Any) -> Tensor | None:
        conditions = self.sampler.conditions
        if conditions is None and given is not None:
            raise SettingError(
                "given", " is not allowed: this run was trained without a condition."
            )
        if conditions is not None and given is None:
            raise SettingError("given", f" is required: this run was trained on {conditions}.")
        return None if conditions is None else conditions.observed(given)

    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        """In the user's units: all samples of the first observation, then of the next."""
        if draw.time is not None and abs(draw.time - self.time) > 1e-6 * self.time:
            raise SettingError(
                "time", " is not allowed: a generative run keeps only its best step."
            )
        rows, size = draw.given, max(1, CHUNK_NUMBERS // self.target.dim)
        total = draw.n * (1 if rows is None else len(rows))
        check_size(total, self.dim, "The sample", "lower n, and draw again with another seed")
        parts = [None] if rows is None else rows.split(max(1, min(_MOST_AT_ONCE, size // draw.n)))
        for index, part in enumerate(parts):
            for first in range(0, draw.n, size):
                dice = stream(draw.seed, "sample", index, first)
                yield self.given_back(self.sampler.draw(part, min(size, draw.n - first), dice))

    def given_back(self, points: Tensor) -> Tensor:
        """In the user's units, and on possible values where that stays within the domain."""
        values = to_user(points, self.units)
        rounded = self._rounding(values)
        if self.region is None or rounded is values:
            return rounded
        moved = from_user(rounded, self.units)
        stays = torch.isclose(self.region.project(moved), moved, 1e-12, 1e-12).all(1, keepdim=True)
        return rounded.where(stays, values)

    @cached_property
    def _rounding(self) -> Callable[[Tensor], Tensor]:
        return self.kind._rounding(self.target)
