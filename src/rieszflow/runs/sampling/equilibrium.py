"""New draws from the π that `minimize` has found."""

from collections.abc import Iterator

import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.base.streams import stream
from rieszflow.base.units import to_user
from rieszflow.pairsums.choice import FLOW_TOLERANCE
from rieszflow.runs.sampling.base import Draw
from rieszflow.runs.sampling.chain import Chain
from rieszflow.solvers.equilibrium.moves import Tempered
from rieszflow.solvers.noise.landscape import Landscape
from rieszflow.solvers.schemes.equilibrium import Search


class EquilibriumSampler(Chain):
    """Copies of the particles go on for as long as those took to forget their past."""

    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        if "log_z" not in (run := self.run).memory or draw.points is not None:
            yield from super().chunks(draw)
            return
        self._check_count(draw.n)
        search = Search.of(run.memory)
        if not search.age or draw.time not in (None, run.times[-1]):
            raise InputError(
                "Only the end of scheme=minimize has samples: let it end, and drop time."
            )
        x = search.points.cpu()
        energy = run.stepper.force.energy(x, None, run.target, run.start.region, FLOW_TOLERANCE)
        for first in range(0, draw.n, len(x)):
            rng = stream(draw.seed, "sample", first)
            y = x[torch.randperm(len(x), generator=rng)[: max(draw.n - first, 100)]]
            for _ in range(max(1, search.age // 2)):
                y = search.stirred(Tempered(Landscape.of(energy)), y, rng).points
            yield to_user(y[: draw.n - first], self.units)
