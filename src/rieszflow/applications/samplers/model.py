"""A generator with the data that it was made for: from conditions to points."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from rieszflow.applications.samplers.networks.generator import Generator
from rieszflow.applications.samplers.networks.quantile_map import QuantileMap
from rieszflow.applications.samplers.seen_half import SeenHalf
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.samplers.training_data import TrainingData
from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Kernel
from rieszflow.base.kolmogorov import kolmogorov_distances
from rieszflow.base.streams import seeded_globally, stream
from rieszflow.base.units import from_user, to_user
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.runs.sampling.distances import exact_mmd2
from rieszflow.solvers.task import Memory

JUDGED_ROWS = 1000  # Held-out rows that each round's and each step's D² is measured against.
_MATCHED_ROWS = 20_000  # From which a quantile map is fitted.
_MATCHED_NUMBERS = 2**21  # A wide table gets fewer.
_MOST_ATTEMPTS = 50  # To replace the rows that break a rule.
_MOST_TRIED = 2**14  # Rows in one attempt, unless more are broken.
_TONED_PIXELS = 2**19
_LEAST_GAP = 0.02  # The Kolmogorov distance from which a column gets a quantile map.
_TIES = 1e-6  # Of a column's deviation: closer values count as equal.


@dataclass(frozen=True, eq=False)
class Model:
    generator: Generator
    data: TrainingData

    def context(self, rows: Tensor | None) -> Tensor | None:
        """What the generator is told of these observations: levels, or features."""
        if rows is None or self.data.condition is None:
            return None
        if self.generator.reads_rows:
            return rows
        if not self.generator.layout.features:
            return rows[:, 0].long()
        plain = "embedding" in self.generator.own_networks()
        features = self.data.condition.features(rows, self.generator.coder, plain)
        return features.to(self.generator.device)

    def draw(self, rows: Tensor | None, count: int, rng: torch.Generator) -> Tensor:
        """`count` points for each observation, one after the other, in float64 on the CPU."""
        return self.ruled(self.unconfined(rows, count, rng), rows, rng)

    def ruled(self, x: Tensor, rows: Tensor | None, rng: torch.Generator) -> Tensor:
        """Confined, and with new draws in place of those that break one of the table's rules."""
        if not (rules := self.generator.rules):
            return self._confined(x)
        x, is_broken = self.data.ruled(self._confined(x), rules)
        for attempt in range(_MOST_ATTEMPTS):
            if not len(places := is_broken.nonzero()[:, 0]):
                return x
            tries = max(1, min(2**attempt, _MOST_TRIED // len(places)))
            given = None if rows is None else rows[places // (len(x) // len(rows))]
            new = self.unconfined(given, tries * (len(places) if given is None else 1), rng)
            new, fails = self.data.ruled(self._confined(new), rules)
            is_broken[places], best = fails.view(len(places), tries).min(1)
            x[places] = new.view(len(places), tries, -1)[torch.arange(len(places)), best]
        raise InputError(
            "Hardly any new row keeps the table's rules. Check the observation if there is one, or "
            "train with scheme.rules=false."
        )

    def _confined(self, x: Tensor) -> Tensor:
        is_posterior = self.generator.layout.features and not self.generator.layout.is_early
        return self.data.confined(self.data.reflected(x) if is_posterior else x)

    def unconfined(self, rows: Tensor | None, count: int, rng: torch.Generator) -> Tensor:
        x, quantile_map = self._decoded(rows, count, rng), self.generator.quantile_map
        if quantile_map and self.data.images:
            x = quantile_map(x.reshape(-1, 1)).view(x.shape).clamp(0, 1)
        elif quantile_map:
            x = quantile_map(x)
        if rows is not None and isinstance(self.data.condition, SeenHalf):
            x = rows.repeat_interleave(count, 0).where(self.data.condition.mask, x)
        return x

    def like(self, places: Tensor, rng: torch.Generator) -> Tensor:
        """A point for each of these rows of the target, under that row's condition."""
        return self.draw(*self._conditions_at(places), rng)

    def kept(self, state: GenerativeState, count: int, kernel: Kernel) -> tuple[Tensor, Memory]:
        """Makes this generator the run's result. The particles are its samples of fixed latents."""
        self.generator.quantile_map = self.quantile_map(state)
        measure, rng = self.data.measure, stream(state.seed, "shown")
        places = state.training[draw_evenly(measure.weights[state.training], count)]
        particles = self.like(places[torch.randperm(count, generator=rng)], rng)
        if getattr(self.data.target.kind, "description", None):
            particles = from_user(self.data.given_back(particles), self.data.target.units)
        held = state.held[:JUDGED_ROWS]
        x = self.like(held, stream(state.seed, "judged"))
        distance = exact_mmd2(x, Measure.uniform(measure.points[held]), kernel)
        state = replace(state, generator=self.generator.export(), held_out_mmd2=distance)
        return particles, state.memory()

    def quantile_map(self, state: GenerativeState) -> QuantileMap | None:
        """For the columns whose distribution is off, such as one that is mostly 0.

        The others are left alone, which keeps exact relations among them. Columns cannot move
        alone on surfaces, or under a conditional mixture.
        """
        data, layout = self.data, self.generator.layout
        if layout.shape and not layout.features:
            return self._tone_map(state)
        if (
            layout.features
            or self.generator.reads_rows
            or not isinstance(data.region, BoxRegion | None)
        ):
            return None
        weights = data.measure.weights[state.training]
        count = min(_MATCHED_ROWS, _MATCHED_NUMBERS // data.target.dim)
        rows = state.training[draw_evenly(weights, count)]
        real = data.measure.points[rows]
        new = self._decoded(*self._conditions_at(rows), stream(state.seed, "margins"))
        rounded = data.rounded(data.confined(new))
        gaps = kolmogorov_distances(to_user(real, data.target.units), rounded, _TIES)
        chance = float(torch.linalg.vector_norm(weights / weights.sum()))  # 1/√n for equal weights.
        missed = (gaps > max(_LEAST_GAP, chance)).nonzero()[:, 0]
        return QuantileMap.between(new, real, missed) if len(missed) else None

    def _tone_map(self, state: GenerativeState) -> QuantileMap:
        """One for all pixels. A decoder gives mean tones, which lack the data's contrast."""
        count = min(_MATCHED_ROWS, max(1, _TONED_PIXELS // self.data.target.dim))
        rows = state.training[draw_evenly(self.data.measure.weights[state.training], count)]
        new = self._decoded(*self._conditions_at(rows), stream(state.seed, "margins"))
        real, first = self.data.measure.points[rows], torch.zeros(1, dtype=torch.int64)
        return QuantileMap.between(new.reshape(-1, 1), real.reshape(-1, 1), first)

    def _conditions_at(self, places: Tensor) -> tuple[Tensor | None, int]:
        condition = self.data.condition
        return (condition.values[places], 1) if condition else (None, len(places))

    def _decoded(self, rows: Tensor | None, count: int, rng: torch.Generator) -> Tensor:
        with seeded_globally(rng.initial_seed()):
            codes = self.generator.eval().codes(self.context(rows), count, rng)
        return self.generator.coder.decode(codes).cpu().double()
