"""Sliced sums in the plane with 32 directions, beside a plain `torch.sort`."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from benchmarks.clouds import gaussians, gradient_error, gradient_of
from benchmarks.timing import medians, print_table
from rieszflow import mmd2
from rieszflow.pairsums.directions import slicing_directions


@torch.no_grad()
def plain_sort(x: Tensor, y: Tensor) -> Tensor:
    """One sort with signed weights and a gradient by hand, along the same directions."""
    directions, factor = slicing_directions(2, 32, seed=0)
    directions = directions.float()
    weights = torch.cat([x.new_full((len(x),), -1 / len(x)), y.new_full((len(y),), 1 / len(y))])
    order = torch.sort(directions @ torch.cat([x, y]).T).indices
    ordered = weights[order]
    balances = torch.empty_like(ordered).scatter_(1, order, 2 * ordered.cumsum(1) - ordered)
    return balances[:, : len(x)].T @ directions * (factor / len(x))


def rows() -> Iterator[list[object]]:
    ours = partial(mmd2, method="sliced", n_slices=32, seed=0)
    for count in (10_000, 100_000, 1_000_000):
        x, y = gaussians(count, 2)
        calls = gradient_of(ours, x, y), partial(plain_sort, x, y)
        own, plain = medians(*calls, rounds=5)
        errors = [f"{gradient_error(call(), x, y):.1e}" for call in calls]
        yield [count, 1e3 * own, 1e3 * plain, plain / own, *errors]


if __name__ == "__main__":
    print_table(
        ["N = M", "ours, ms", "torch.sort, ms", "speed-up", "our error", "its error"], rows()
    )
