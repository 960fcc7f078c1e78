"""The density of a start, and an estimate of a sample's."""

import functools
import math

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from rieszflow.base.coincidence import on_atoms
from rieszflow.base.neighbours import nearest
from rieszflow.base.streams import stream
from rieszflow.problem.starts import Start

_BLOCK_NUMBERS = 2**22
_NEIGHBOUR = 4  # The usual choice: a further one gives less noise, and more bias.
_NORMAL_CLOUDS = 4  # Averaged for the bias, which then has half of the estimate's own noise.
LEAST_SAMPLE = 100  # Fewer points are atoms, and no sample of a density.
_MOST_REPEATED = 0.1  # Of a sample's points, as from rounding.


def is_sample(points: Tensor) -> bool:
    """Whether the points stand for a density. If not, they are atoms."""
    is_distinct = float(on_atoms(points).double().mean()) <= _MOST_REPEATED
    return is_distinct and len(points) >= LEAST_SAMPLE


def has_density(start: Start) -> bool:
    return start.widths is not None and bool((start.widths > 0).all())


def start_log_density(start: Start, x: Tensor) -> Tensor:
    """For a start that `has_density`: a mixture of Gaussians, or of boxes."""
    assert start.widths is not None
    widths, log_weights = start.widths.to(x), start.weights.to(x).log()
    atoms, is_box = start.atoms.to(x) / widths, start.noise == "uniform"

    def mixed(points: Tensor) -> Tensor:
        if is_box:
            is_inside = torch.cdist(points, atoms, p=math.inf) <= 1
            return log_weights.where(is_inside, -math.inf).logsumexp(1)
        distances = torch.cdist(points, atoms, compute_mode="donot_use_mm_for_euclid_dist")
        return (log_weights - distances.square() / 2).logsumexp(1)

    blocks = (x / widths).split(max(1, _BLOCK_NUMBERS // len(atoms)))
    volume = widths * (2 if is_box else math.sqrt(2 * math.pi))
    return torch.cat([mixed(block) for block in blocks]) - volume.log().sum()


def even_sample(start: Start, count: int, generator: torch.Generator) -> Tensor:
    """Quasi-random points of the start. Any run of consecutive rows is spread evenly too."""
    seed = int(torch.randint(2**31, (), generator=generator))
    engine = SobolEngine(start.dim + 1, scramble=True, seed=seed)
    uniform = engine.draw(count, dtype=torch.float64).clamp_(1e-9, 1 - 1e-9)
    rows = torch.searchsorted(start.weights.cumsum(0), uniform[:, -1].contiguous())
    points = start.atoms[rows.clamp_max(len(start.atoms) - 1)]
    if start.widths is None:
        return points
    noise = uniform[:, :-1]
    noise = 2 * noise - 1 if start.noise == "uniform" else torch.special.ndtri(noise)
    return points + start.widths * noise


def estimated_log_density(x: Tensor) -> Tensor:
    """By the distance to the k-th neighbour. Its mean is Kozachenko and Leonenko's entropy.

    The cloud is whitened first, and the bias that a normal one would have is taken off. So the mean
    is right for any Gaussian. In many dimensions it misses finer detail.
    """
    (count, dim), offsets = x.shape, x - x.mean(0)
    if not (widths := offsets.square().mean(0).sqrt()).all():
        return torch.full_like(x[:, 0], math.inf)
    # The ridge keeps a cloud of fewer points than dimensions from being flat.
    ridge = (dim / count) ** 4 * torch.eye(dim).to(x)
    variances, axes = torch.linalg.eigh((z := offsets / widths).T @ z / count + ridge)
    variances = variances.clamp_min(float(ridge[0, 0]))
    volume = widths.log().sum() + variances.log().sum() / 2
    return _by_neighbours(z @ axes / variances.sqrt()) - _normal_bias(count, dim) - volume


def _by_neighbours(x: Tensor) -> Tensor:
    """Up to a constant."""
    radii = (x - x[nearest(x.float(), x.float(), _NEIGHBOUR + 1)[:, -1]]).norm(dim=1)
    if radii.any():  # A rounded value that repeats is no atom.
        radii = radii.clamp_min(radii[radii > 0].min())
    return -x.shape[1] * radii.log()


@functools.cache
def _normal_bias(count: int, dim: int) -> float:
    clouds = torch.randn(
        _NORMAL_CLOUDS, count, dim, generator=stream("normal"), dtype=torch.float64
    )
    means = [_by_neighbours(z / z.std(0, correction=0)).mean() for z in clouds]
    return float(torch.stack(means).mean()) + dim / 2 * math.log(2 * math.pi * math.e)
