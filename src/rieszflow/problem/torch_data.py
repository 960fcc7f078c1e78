"""Targets as torch has them: a distribution, a dataset or a data loader."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from PIL.Image import Image
from torch import Tensor
from torch.distributions import Distribution
from torch.utils.data import DataLoader, Dataset, IterableDataset

from rieszflow.base.errors import InputError
from rieszflow.base.limits import check_size
from rieszflow.base.settings import notices
from rieszflow.base.streams import seeded_globally, stream_seed

TorchData = Distribution | Dataset[Any] | DataLoader[Any]

_LEAST_DRAWN = 10_000  # Their mean is then off by 1% of a standard deviation.
_DRAWN_PER_PARTICLE = 10


def is_torch_data(source: object) -> bool:
    return isinstance(source, Distribution | Dataset | DataLoader)


def has_positions(source: object) -> bool:
    """Whether its items have an order, by which weights or a selection can name them."""
    return not isinstance(source, Distribution | IterableDataset | DataLoader)


def read_items(source: Any, n_particles: int) -> Tensor:
    """All its items, stacked, or enough draws if it has no length. No run's seed changes them."""
    drawn = max(_LEAST_DRAWN, _DRAWN_PER_PARTICLE * n_particles)
    with seeded_globally(stream_seed("target")):
        if isinstance(source, Distribution):
            check_size(
                drawn,
                (source.batch_shape + source.event_shape).numel(),
                "The target",
                "give fewer draws of it",
            )
            items = source.sample((drawn,))
        else:
            items = _stacked(source, drawn)
    return items[:, None] if items.ndim == 1 else items


def _stacked(source: Any, drawn: int) -> Tensor:
    try:
        length = len(source)
    except TypeError:
        length = None
    items = [*itertools.islice(_items(source), drawn if length is None else None)]
    if length is None and len(items) == drawn:
        notices.warning(f"The target has no length, so its first {drawn:,} items stand for it.")
    if len(shapes := {tuple(item.shape) for item in items}) != 1:
        raise InputError(
            f"The target's items have the shapes {sorted(shapes)[:4]}: give one shape."
        )
    return torch.stack(items)


def _items(source: Any) -> Iterator[Tensor]:
    is_batched = isinstance(source, DataLoader) and source.batch_sampler is not None
    for item in (source[k] for k in range(len(source))) if has_positions(source) else source:
        yield from _data_of(item) if is_batched else [_data_of(item)]


def _data_of(item: Any) -> Tensor:
    """Of a tuple such as (image, label), the first. A picture has its channels first."""
    if isinstance(item, tuple | list) and item and not isinstance(item[0], int | float):
        item = item[0]
    if isinstance(item, Image):
        pixels = np.atleast_3d(np.asarray(item.convert("L" if item.mode in ("1", "L") else "RGB")))
        return torch.from_numpy(pixels / 255).movedim(2, 0)
    try:
        return item.detach() if isinstance(item, Tensor) else torch.tensor(np.asarray(item))
    except (TypeError, ValueError, RuntimeError):
        kind = f"the keys {[*item]}" if isinstance(item, Mapping) else f"a {type(item).__name__}"
        raise InputError(
            f"An item of the target holds {kind}: give a tensor, or a tuple that begins with one."
        ) from None
