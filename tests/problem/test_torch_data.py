"""Distributions, datasets and data loaders as targets."""

import numpy as np
import pytest
import torch
from PIL import Image
from torch.distributions import MultivariateNormal, Normal
from torch.utils.data import DataLoader, Dataset, IterableDataset, TensorDataset

import rieszflow as rf
from tests.naive import cloud

Y = cloud(23, 2)
LABELLED = TensorDataset(Y, torch.arange(23))


class Items(Dataset):
    def __init__(self, items):
        self.items = items

    def __len__(self):
        return len(self.items)

    def __getitem__(self, index):
        return self.items[index]


class Endless(IterableDataset):
    def __iter__(self):
        while True:
            yield from 5 + torch.randn(100)


def test_the_best_points_of_a_distribution_are_its_quantiles():
    normal, before = Normal(3.0, 2.0), torch.get_rng_state()
    found = rf.flow(normal, "minimize", 10).particles.flatten().sort().values
    assert torch.equal(before, torch.get_rng_state())
    assert (found - normal.icdf((torch.arange(10) + 0.5) / 10)).abs().max() < 0.12


def test_a_distributions_draws_are_always_the_same():
    normal = MultivariateNormal(torch.zeros(2), torch.eye(2))
    assert rf.Energy(target=normal)(Y) == rf.Energy(target=normal)(Y) < 0.1


@pytest.mark.parametrize(
    "source",
    [
        LABELLED,
        Items(Y.tolist()),
        Items(Y.numpy()),
        DataLoader(LABELLED, batch_size=5, shuffle=True),
        DataLoader(LABELLED, batch_size=None),
    ],
)
def test_all_items_are_the_target(source):
    found, wanted = (rf.flow(y, "particle", init=Y[:4] + 1, t_end=0.3) for y in (source, Y))
    assert torch.allclose(found.particles, wanted.particles, atol=1e-3)


def test_an_endless_dataset_is_cut(caplog):
    assert rf.flow(DataLoader(Endless(), 64), "minimize", 1).particles == pytest.approx(5, abs=0.1)
    assert "first 10,000 items" in caplog.text


def test_pictures_are_shown_as_pictures():
    pictures = [(Image.new("L", (5, 4), shade), "label") for shade in (0, 255)]
    result = rf.flow(Items(pictures), "minimize", 2)
    assert np.allclose(result.particles.mean(1).sort().values, [0, 1], atol=0.01)
    assert result.plot().axes[0].images


def test_only_a_dataset_has_positions():
    assert rf.select(LABELLED, 3).tolist() == rf.select(Y, 3).tolist()
    with pytest.raises(rf.InputError, match="no positions"):
        rf.select(DataLoader(LABELLED), 3)


@pytest.mark.parametrize(
    ("items", "cause"), [([{"x": 1}], "the keys"), ([Y[0], Y], "shapes"), ([], "shapes")]
)
def test_items_that_are_no_points(items, cause):
    with pytest.raises(rf.InputError, match=cause):
        rf.flow(Items(items))
