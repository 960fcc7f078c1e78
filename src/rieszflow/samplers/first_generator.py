"""The generator from which the flow starts."""

from dataclasses import dataclass

import torch
from torch import Tensor

from rieszflow.core.clouds import Measure
from rieszflow.data.region import Region
from rieszflow.data.target import Target
from rieszflow.domains.box import BoxRegion
from rieszflow.samplers.examples import Examples
from rieszflow.samplers.generator_sampler import Sampler, bounds_of, features_of
from rieszflow.samplers.networks.autoencoder import ImageCode
from rieszflow.samplers.networks.cell_mixture import CellMixture
from rieszflow.samplers.networks.conditional_mixture import ConditionalMixture
from rieszflow.samplers.networks.coordinates import Coordinates
from rieszflow.samplers.networks.generator import Generator, Layout, Own
from rieszflow.tables.conditions import Conditions

# Curved ridges in a few dimensions need many components. In more, they would only fit noise.
_COMPONENTS, _MORE_COMPONENTS, _FEW_DIMENSIONS = 10, 16, 5
_WIDTH, _WIDE, _MANY_NUMBERS = 64, 128, 40  # The wide one is for so many features and coordinates.
_KNOTS = 5  # Of the skewing, one for each deviation.
_REGRESSED_ROWS = 50_000


def has_features(target: Target, own: Own) -> bool:
    """Whether there is a condition that a network must read. A single category only picks cells."""
    conditions = target.kind._conditions(target.measure.points)
    return conditions is not None and (conditions.strata is None or own.embedding is not None)


@dataclass(frozen=True, eq=False)
class Beginning:
    """What is None follows from the data."""

    target: Target
    region: Region | None
    own: Own
    components: int | None
    width: int | None
    depth: int

    def generator(self, rows: Tensor, code: ImageCode | None) -> tuple[Generator, Tensor | None]:
        """Fitted to the `rows`. If it has cells, it comes with each row's."""
        measure = self.target.measure
        coder = code or self._coordinates(measure.points)
        codes = coder.encode(measure.points[rows])
        conditions = self.target.kind._conditions(measure.points)
        dim, images = codes.shape[1], (code.shape, code.channels) if code else ((), 0)
        if not has_features(self.target, self.own):
            strata = conditions.strata if conditions else None
            levels = torch.zeros_like(rows) if strata is None else strata[rows]
            mixture, cells = CellMixture.fitted(
                Measure(codes, measure.weights[rows]), levels, self.components
            )
            layout = Layout(
                dim,
                len(mixture.masses),
                self.width or (_WIDE if dim > _MANY_NUMBERS else _WIDTH),
                self.depth,
                0,
                (),
                *images,
            )
            generator = Generator(layout, self.own)
            generator.code, generator.mixture = coder, mixture
            return generator.eval(), cells

        assert conditions is not None
        plain = self.own.embedding is not None
        count = features_of(conditions, conditions.values[:1], code, plain).shape[1]
        shape = tuple(conditions.shape) if isinstance(conditions, Conditions) else (count,)
        components = self.components or (
            _MORE_COMPONENTS if dim <= _FEW_DIMENSIONS else _COMPONENTS
        )
        width = self.width or (_WIDE if count + dim > _MANY_NUMBERS else _WIDTH)
        layout = Layout(dim, components, width, self.depth, count, shape, *images, _KNOTS)
        generator = Generator(layout, self.own).eval()
        generator.code = coder
        few = rows[:: 1 + len(rows) // _REGRESSED_ROWS]
        examples = Examples.of(Sampler(generator, self.target, self.region), few)
        assert isinstance(generator.mixture, ConditionalMixture) and examples.context is not None
        generator.mixture.regression.fit(examples.context, examples.codes)
        return generator, None

    def _coordinates(self, x: Tensor) -> Coordinates:
        """From all rows, as the held-out ones may be those that lie on a wall."""
        coordinates, box = Coordinates(x.shape[1]), bounds_of(self.target, self.region)
        free = torch.full_like(x[0], torch.inf)
        low, high = (box.low.cpu(), box.high.cpu()) if isinstance(box, BoxRegion) else (-free, free)
        coordinates.fit(x, low, high)
        return coordinates
