"""A generator that starts as a fitted mixture of Gaussians."""

from typing import Any

import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.networks.cell_mixture import CellMixture
from rieszflow.applications.samplers.networks.conditional_mixture import ConditionalMixture
from rieszflow.applications.samplers.networks.generator import (
    LINEAR,
    Generator,
    Layout,
    UserNetworks,
    drawn_components,
)
from rieszflow.applications.samplers.networks.residual_map import ResidualMap
from rieszflow.base.errors import InputError
from rieszflow.solvers.networks.custom import UserNetwork

_NUMBERS_AT_ONCE = 2**22  # Of the components' frames.


class MixtureGenerator(Generator):
    """G(z, c, y) = decode(centre + (z + f(z, c, y)) · frame), where c is a random component."""

    mixture: CellMixture | ConditionalMixture

    def __init__(self, layout: Layout, own: UserNetworks) -> None:
        super().__init__(layout, own)
        dim, count, width, depth, features = layout[:5]
        if features:
            embedding, inputs = _embedding(own.embedding, layout)
            self.mixture = ConditionalMixture(
                dim, features, count, width, depth + 1, embedding, layout.condition_shape, inputs
            )
            self.mixture.regression.is_straight = layout.start == LINEAR
        else:
            self.mixture = CellMixture(count, dim)
        axes = self.mixture.axes
        module = own.residual.built(axes).float() if own.residual else None
        sizes = axes, self.mixture.feature_count, 0 if features else count, width, depth
        self.residual = ResidualMap(sizes, module, layout.knots)
        self.residual.float()  # Whatever torch's default is.
        if features:  # Cells have their own types.
            self.mixture.float()

    def own_networks(self) -> dict[str, tuple[Any, ...]]:
        embedding, axes = getattr(self.mixture, "embedding", None), (self.mixture.axes,)
        found = {
            "residual": (self.residual.own, axes, axes),
            "embedding": (embedding, tuple(self.layout.condition_shape)),
        }
        return {name: probed for name, probed in found.items() if probed[0] is not None}

    @torch.no_grad()
    def codes(self, context: Tensor | None, count: int, rng: torch.Generator) -> Tensor:
        mixture, device = self.mixture, self.device
        if isinstance(mixture, CellMixture):
            chosen = drawn_components(mixture.masses, mixture.levels, context, count, rng).flatten()
        else:
            assert context is not None
            components = mixture(context)
            shares = components.log_shares.exp().cpu()
            chosen = torch.multinomial(shares, count, True, generator=rng).flatten().to(device)
        z = torch.randn(len(chosen), 1, mixture.axes, generator=rng, dtype=torch.float32).to(device)
        size, codes = max(1, _NUMBERS_AT_ONCE // (mixture.axes * self.layout.dim + 256)), []
        for own in torch.arange(len(chosen), device=device).split(size):
            if isinstance(mixture, CellMixture):
                gaussians = mixture.gaussians(chosen[own])
            else:
                gaussians = mixture.gaussians(components, own // count, chosen[own])
            codes.append(gaussians.placed(self.residual(z[own], gaussians, chosen[own]))[:, 0])
        return torch.cat(codes)


def _embedding(own: UserNetwork | None, layout: Layout) -> tuple[nn.Module | None, int]:
    if own is None:
        return None, layout.features
    module, shape = own.built(layout.features).float().cpu(), (3, *layout.condition_shape)
    name = type(module).__name__
    needs = f"it must map a tensor of shape {('n', *shape[1:])} to one of shape (n, features)"
    try:
        with torch.no_grad():
            output = module.eval()(torch.zeros(shape, dtype=torch.float32))
    except (TypeError, RuntimeError) as error:
        raise InputError(f"The embedding {name} failed ({error}): {needs}.") from None
    if not isinstance(output, Tensor) or output.ndim != 2 or len(output) != 3:
        raise InputError(f"The embedding {name} gave another shape: {needs}.")
    return module, output.shape[1]
