"""Whether a conditional run's credible intervals hold the truth as often as they claim."""

from dataclasses import dataclass

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from rieszflow.applications.samplers.energy_score import energy_scores
from rieszflow.applications.samplers.model import Model
from rieszflow.base.kernels import Kernel
from rieszflow.base.units import from_user
from rieszflow.figures.corner_plot import MOST_COLUMNS
from rieszflow.figures.snapshots import PARTICLES, TARGET, panel_grid

_RANK_BINS = 10
_ROWS = 1000  # Held-out rows that are ranked.
_SAMPLES = 199  # For each row, which gives 200 possible ranks.
_IMAGES = 200  # Held-out images, which are only scored.
_SCORED = 16  # Samples of a row in its energy score.
_KOLMOGOROV_BOUND = 2.0  # Over √n. Uniform ranks exceed it once in 1,500 columns.
_HARMLESS_GAP = 0.05  # A smaller Kolmogorov distance is not worth a warning.
_LEVEL = 0.9  # Of the interval whose coverage is checked.
_COVERAGE_BOUND = 3.5  # In standard errors.


@dataclass(frozen=True, eq=False)
class Calibration:
    """For held-out rows: the share of a row's samples below its true value, in each column.

    These `ranks` are uniform if the samples are right. Images have too many pixels to get any.
    """

    names: list[str]
    ranks: np.ndarray
    energy_score: float

    @classmethod
    def of(
        cls, model: Model, held: Tensor, kernel: Kernel, rng: torch.Generator
    ) -> "Calibration | None":
        if (conditions := model.data.condition) is None:
            return None
        data, are_images = model.data, model.data.images is not None
        held, count = (held[:_IMAGES], _SCORED) if are_images else (held[:_ROWS], _SAMPLES)
        truth = data.measure.points[held]
        values = data.given_back(model.draw(conditions.values[held], count, rng))
        points = from_user(values, data.target.units).view(len(held), count, -1)
        offsets = points[:, :_SCORED] - truth[:, None]
        unit = float(offsets.norm(dim=2).mean()) or 1.0
        scores = energy_scores(offsets / unit, torch.zeros_like(offsets[:, :1]), kernel)
        score = float(scores.mean()) * unit**kernel.order
        if are_images:
            return cls([], np.empty((len(held), 0)), score)
        values, true = values.view(len(held), count, -1), data.given_back(truth)[:, None]
        # Ties, as in a column of counts, are broken at random.
        within = torch.rand(true[:, 0].shape, generator=rng, dtype=torch.float64)
        ranks = ((values < true).sum(1) + within * (1 + (values == true).sum(1))) / (count + 1)
        return cls(data.target.kind.names(values.shape[2]), ranks.numpy(), score)

    def coverage(self, level: float) -> np.ndarray:
        """Of each column's central interval."""
        return np.asarray((np.abs(self.ranks - 0.5) <= level / 2).mean(0))

    def summary(self) -> dict[str, float]:
        levels = (0.5, _LEVEL) if self.names else ()
        coverages = {f"coverage_{100 * p:.0f}": float(self.coverage(p).mean()) for p in levels}
        return {"energy_score": self.energy_score, **coverages}

    def doubts(self) -> list[str]:
        count, covered = len(self.ranks), self.coverage(_LEVEL)
        even = (np.arange(count)[:, None] + 0.5) / count
        gaps = np.abs(np.sort(self.ranks, 0) - even).max(0)
        chance = _COVERAGE_BOUND * (_LEVEL * (1 - _LEVEL) / count) ** 0.5
        is_off = gaps > max(_HARMLESS_GAP, _KOLMOGOROV_BOUND / count**0.5)
        is_off |= np.abs(covered - _LEVEL) > max(0.03, chance)
        named = np.flatnonzero(is_off)[:5]
        worst = ", ".join(f"{covered[k]:.0%} for {self.names[k]!r}" for k in named)
        complaint = (
            f"The posterior is not calibrated: on held-out rows its ranks are uneven, and its 90% "
            f"intervals cover {worst}. Give more simulations, or see calibration.png."
        )
        return [complaint] if is_off.any() else []

    def figure(self) -> Figure:
        ranks, names = self.ranks, self.names
        count, shown = len(ranks), min(MOST_COLUMNS - 1, len(names))
        figure, (first, *others) = panel_grid(1 + shown, min(4, 1 + shown), 2.3, 1.9)
        levels = np.linspace(0, 1, 51)
        first.plot([0, 1], [0, 1], color=TARGET, linewidth=4)
        covered = (np.abs(ranks - 0.5) <= levels[:, None, None] / 2).mean(1)
        first.plot(levels, covered, color=PARTICLES, linewidth=0.8)
        first.set(
            xlabel="level of the central interval", ylabel="truths within it", title="coverage"
        )
        share = 1 / _RANK_BINS
        chance = (
            2.6 * (count * share * (1 - share)) ** 0.5
        )  # A bin stays within it 99 times in 100.
        for k, axes in enumerate(others):
            axes.axhspan(count * share - chance, count * share + chance, color=TARGET, alpha=0.4)
            axes.hist(
                ranks[:, k], _RANK_BINS, range=(0, 1), color=PARTICLES, histtype="step", lw=1.5
            )
            axes.set_title(names[k][:24], parse_math=False)
            axes.set(xlabel="rank of the truth", ylim=(0, None))
        return figure
