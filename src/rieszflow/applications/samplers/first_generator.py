"""The generator from which the flow starts."""

import torch
from torch import Tensor

from rieszflow.applications.samplers.examples import Examples
from rieszflow.applications.samplers.model import Model
from rieszflow.applications.samplers.networks.autoencoder import Autoencoder
from rieszflow.applications.samplers.networks.cell_mixture import CellMixture
from rieszflow.applications.samplers.networks.conditional_mixture import ConditionalMixture
from rieszflow.applications.samplers.networks.coordinates import Coordinates
from rieszflow.applications.samplers.networks.generator import Generator, Layout, UserNetworks
from rieszflow.applications.samplers.networks.mixture_generator import MixtureGenerator
from rieszflow.applications.samplers.networks.noise_generator import NoiseGenerator
from rieszflow.applications.samplers.seen_half import SeenHalf
from rieszflow.applications.samplers.training_data import TrainingData
from rieszflow.base.clouds import Measure
from rieszflow.base.units import Degrees, from_user
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.solvers.networks.mlp import Mlp

_COMPONENTS = 10  # Of a conditional mixture. In many dimensions, more would only fit noise.
_LOW_DIMENSION_COMPONENTS = 16  # Curved ridges in a few dimensions need more.
_LOW_DIMENSION = 5
_WIDTH = 64  # Of the hidden layers. It doubles for more than `_MANY_INPUTS`.
_MANY_INPUTS = 40  # Features and coordinates.
_SKEW_KNOTS = 5  # One for each standard deviation.
_NOISE_COMPONENTS = 256  # With four times as many, the samples begin to copy the data.
_NOISE_WIDTH = 256
_REGRESSED_ROWS = 50_000  # More hardly change a linear fit.


def has_conditional_mixture(data: TrainingData, own: UserNetworks) -> bool:
    """Whether a network must read the condition. A single category only picks among cells."""
    condition = data.condition
    return condition is not None and (condition.strata is None or own.embedding is not None)


def first_generator(
    data: TrainingData, rows: Tensor, autoencoder: Autoencoder | None, own: UserNetworks,
    mlp: Mlp, components: int | None,
) -> tuple[Generator, Tensor | None]:  # fmt: skip
    """Fitted to the `rows`. A mixture of cells comes with each row's cell."""
    coder, condition = autoencoder or _coordinates(data), data.condition
    codes = coder.encode(data.smoothed[rows])
    dim = codes.shape[1]
    images = (autoencoder.shape, autoencoder.channels) if autoencoder else ((), 0)

    def assembled(
        count: int, features: int, shape: tuple[int, ...], knots: int
    ) -> MixtureGenerator:
        width = mlp.width or _WIDTH * (2 if features + dim > _MANY_INPUTS else 1)
        layout = Layout(dim, count, width, mlp.depth, features, shape, *images, knots)
        generator = MixtureGenerator(layout, own)
        generator.coder = coder
        return generator.eval()

    if condition is None or not has_conditional_mixture(data, own):
        strata = condition.strata if condition else None
        levels = torch.zeros_like(rows) if strata is None else strata[rows]
        measure = Measure(codes, data.measure.weights[rows])
        mixture, cells = CellMixture.fitted(measure, levels, components)
        generator = assembled(len(mixture.masses), 0, (), 0)
        generator.mixture = mixture
        return generator, cells
    features = condition.features(condition.values[:1], coder, own.embedding is not None).shape[1]
    shape = (features,) if isinstance(condition, SeenHalf) else tuple(condition.shape)
    usual = _LOW_DIMENSION_COMPONENTS if dim <= _LOW_DIMENSION else _COMPONENTS
    generator = assembled(components or usual, features, shape, _SKEW_KNOTS)
    examples = Examples.of(Model(generator, data), rows[:: 1 + len(rows) // _REGRESSED_ROWS])
    assert isinstance(generator.mixture, ConditionalMixture) and examples.context is not None
    generator.mixture.regression.fit(examples.context, examples.codes)
    return generator, None


def noise_generator(
    data: TrainingData, rows: Tensor, autoencoder: Autoencoder | None, own: UserNetworks, mlp: Mlp
) -> Generator:
    """It knows only the share of each level of the condition."""
    coder, strata = autoencoder or _coordinates(data), data.condition and data.condition.strata
    levels = strata[rows] if isinstance(strata, Tensor) else torch.zeros_like(rows)
    shares = levels.bincount(data.measure.weights[rows])
    counts = (_NOISE_COMPONENTS * shares / shares.sum()).ceil().long()
    layout = Layout(
        coder.moments.shape[1], int(counts.sum()), mlp.width or _NOISE_WIDTH, mlp.depth,
        shape=autoencoder.shape if autoencoder else (),
        channels=autoencoder.channels if autoencoder else 0,
        start="noise",
    )  # fmt: skip
    generator = NoiseGenerator(layout, own)
    generator.coder = coder
    generator.levels.copy_(torch.repeat_interleave(counts))
    generator.masses.copy_((shares / counts)[generator.levels])
    return generator.eval()


def _coordinates(data: TrainingData) -> Coordinates:
    """From all rows, as the held-out ones may be those that lie on a bound."""
    x, box = data.smoothed, data.bounds
    coordinates, free = Coordinates(x.shape[1]), torch.full_like(x[0], torch.inf)
    low, high = (box.low.cpu(), box.high.cpu()) if isinstance(box, BoxRegion) else (-free, free)
    coordinates.fit(x, low, high)
    if data.condition and not isinstance(data.target.units, Degrees):
        coordinates.prefer_logarithms(x, from_user(torch.zeros_like(low), data.target.units))
    return coordinates
