"""Components of the generator's mixture, each with real points that belong to it."""

from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.applications.samplers.energy_score import energy_scores
from rieszflow.applications.samplers.examples import Examples
from rieszflow.applications.samplers.networks.cell_mixture import CellMixture
from rieszflow.applications.samplers.networks.coordinates import Coordinates
from rieszflow.applications.samplers.networks.gaussians import Gaussians
from rieszflow.applications.samplers.networks.mixture_generator import MixtureGenerator
from rieszflow.base.kernels import Kernel

_JUDGED_POINTS = 32  # Samples for each held-out row.
_JUDGED_AT_ONCE = 500  # Rows.
_FARTHEST = 30.0  # Widths. An outlier further off would outweigh all other held-out rows.


class Groups(NamedTuple):
    """`real` has shape (G, m, d)."""

    gaussians: Gaussians
    cells: Tensor | None
    real: Tensor

    @classmethod
    def of(
        cls, generator: MixtureGenerator, examples: Examples, rows: Tensor, is_tempered: bool = True
    ) -> "Groups":
        """Each row with its nearest cell, or with a component drawn by how well it explains it."""
        mixture, x = generator.mixture, examples.codes[rows]
        if isinstance(mixture, CellMixture):
            cells = mixture.nearest(x, examples.levels[rows])
            return cls(mixture.gaussians(cells), cells, x[:, None])
        assert examples.context is not None
        components = mixture(examples.context[rows], is_tempered=is_tempered)
        chosen = torch.multinomial(components.log_joint(x).softmax(1), 1)[:, 0]
        everyone = torch.arange(len(rows), device=x.device)
        return cls(mixture.gaussians(components, everyone, chosen), None, x[:, None])


def group_scores(
    generator: MixtureGenerator, groups: Groups, latents: Tensor, kernel: Kernel
) -> Tensor:
    new = groups.gaussians.placed(latents)
    if isinstance(generator.coder, Coordinates):  # A straight-through clamp to the bounds.
        new = new + (new.clamp(*generator.coder.walls) - new).detach()
    ours, real = (groups.gaussians.whitened(x) for x in (new, groups.real))
    real = real.clamp(-_FARTHEST, _FARTHEST)
    scores = energy_scores(ours, real, kernel)
    if not generator.residual.skew:
        return scores
    # In many dimensions the joint score hardly sees the shape of one coordinate.
    new, real = (x.mT.flatten(0, 1)[..., None] for x in (ours, real))
    return scores + energy_scores(new, real, kernel).view(len(ours), -1).sum(1)


@torch.no_grad()
def held_out_scores(generator: MixtureGenerator, held: Examples, kernel: Kernel) -> Tensor:
    """One for each row. Under the same seed, two generators meet the same latents."""
    scores = []
    for rows in torch.arange(len(held.codes), device=held.codes.device).split(_JUDGED_AT_ONCE):
        groups = Groups.of(generator.eval(), held, rows)
        z = torch.randn(len(rows), _JUDGED_POINTS, generator.mixture.axes).to(held.codes)
        latents = generator.residual(z, groups.gaussians, groups.cells)
        scores.append(group_scores(generator, groups, latents, kernel))
    return torch.cat(scores).cpu()
