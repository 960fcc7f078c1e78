"""One part of a table, within which chosen rows are exchanged for better ones."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from rieszflow.applications.selection.exchange_loops import TILE, sweep
from rieszflow.base.cells import cell_order
from rieszflow.base.clouds import Measure
from rieszflow.base.kernels import Riesz
from rieszflow.base.precision import cloud_dtype
from rieszflow.pairsums.choice import choose_sums

_CANDIDATES_PER_PLACE = 50  # Each costs a sum over all rows, and more hardly improve the choice.
_LEAST_CANDIDATES = 60_000  # So many take about a second.
_NOISE_SHIFTS = 2**16  # The noise is at most so much longer than the rows. Each place shifts it.
_LEAST_GAIN = 1e-3  # Of the unit: ties and rounding must not keep exchanges going.


@dataclass(frozen=True, eq=False)
class Part:
    """Candidate rows, and which of them are chosen.

    Attributes:
        rows: The candidates' positions in the table.
        chosen: Places among the candidates.
        witness: At each candidate, the mean cost to the part's rows less that to the chosen ones.
        wanted: How many rows of each level of each category its share asks for.
        unit: The typical cost between neighbouring chosen rows, over their number. Choices for a
            place differ by about so much.
    """

    rows: Tensor
    chosen: Tensor
    witness: Tensor
    wanted: Tensor
    unit: float

    @classmethod
    def begun(
        cls, members: Tensor, count: int, table: Measure, levels: Tensor, kernel: Riesz,
        generator: torch.Generator,
    ) -> "Part":  # fmt: skip
        """From one row in each of `count` compact cells. `levels` has a column a category."""
        weights = table.weights[members] / table.weights[members].sum()
        most = max(_LEAST_CANDIDATES, _CANDIDATES_PER_PLACE * count)
        # Drawn without replacement, by weight.
        keys = torch.empty_like(weights).exponential_(generator=generator) / weights
        kept = keys.argsort()[:most].sort().values
        rows, points = members[kept], table.points[members]
        dtype = cloud_dtype(points[kept[: 2 * _LEAST_CANDIDATES]].unique(dim=0))
        points = (points - points[0]).to(dtype)
        order, bounds = cell_order(table.points[rows], torch.ones(len(rows)).double(), count)
        within = torch.rand(count, generator=generator, dtype=torch.float64)
        chosen = order[bounds[:-1] + (within * bounds.diff()).long()]

        sums = choose_sums("exact", kernel, n=len(rows), m=len(members), dim=points.shape[1])
        picked = points[kept[chosen]]
        signed = weights.index_add(0, kept[chosen], weights.new_full((count,), -1 / count))
        witness = sums.costs(points[kept], Measure(points, signed))
        few = picked[:: 1 + count // 256].double()
        gaps = torch.cdist(few, picked.double(), kernel.norm)
        nearest = gaps.masked_fill_(gaps == 0, torch.inf).amin(1).nan_to_num(posinf=0.0)
        wanted = weights.new_zeros(int(levels.max()) + 1 if levels.numel() else 0)
        for column in levels[members].T:
            wanted.index_add_(0, column, count * weights)
        unit = float(nearest.median()) ** kernel.r / count or 1.0
        return cls(rows, chosen, witness, wanted, unit)

    def swept(
        self, table: Measure, levels: Tensor, kernel: Riesz, heat: float, penalty: float, seed: int
    ) -> tuple["Part", int]:
        """After one sweep, and the number of its exchanges.

        At a `heat` above 0, each place draws its row from the Gibbs distribution. `penalty` is
        the cost of a squared miscount of a level. Both are in multiples of `unit`.
        """
        count, padding = len(self.rows), -len(self.rows) % TILE
        points = table.points[self.rows]
        points = _padded((points - points[self.chosen[0]]).float(), padding)
        tiles = points.view(-1, TILE, points.shape[1]).transpose(1, 2).contiguous()
        barred = np.zeros(count + padding, np.float32)
        barred[count:] = barred[self.chosen.numpy()] = np.inf
        own = levels[self.rows].numpy()
        combinations, strata = (
            np.unique(own, axis=0, return_inverse=True) if own.size else (own[:1], np.zeros(count))
        )
        counts = np.bincount(own[self.chosen].ravel(), minlength=len(self.wanted))

        rng = np.random.default_rng(seed)
        shifts = min(_NOISE_SHIFTS, count * len(self.chosen))
        noise = -heat * self.unit * rng.gumbel(size=count + padding + shifts)
        chosen, witness = self.chosen.clone(), _padded(self.witness, padding)
        exchanges = sweep(
            tiles.numpy(),
            witness.numpy(),
            barred + np.float32(_LEAST_GAIN * self.unit),
            chosen.numpy(),
            kernel.r,
            kernel.norm,
            noise.astype(np.float32),
            rng.integers(shifts, size=len(chosen)),
            np.pad(strata.ravel().astype(np.uint32), (0, padding)),
            np.ascontiguousarray(combinations),
            counts - self.wanted.double().numpy(),
            penalty * self.unit,
        )
        return Part(self.rows, chosen, witness[:count].clone(), self.wanted, self.unit), exchanges


def _padded(values: Tensor, count: int) -> Tensor:
    return torch.cat([values, values.new_zeros(count, *values.shape[1:])])
