"""Value and gradient of `mmd2(method="fast")` at r = 0.7, beside the exact sum."""

import resource
from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from benchmarks.clouds import gaussians, gradient_error, gradient_of
from benchmarks.timing import medians, print_table
from rieszflow import mmd2

R, COUNT = 0.7, 100_000


def clouds(shape: str, count: int, dim: int) -> tuple[Tensor, Tensor]:
    x, y = gaussians(count, dim)
    if shape == "two samples of one Gaussian":
        return x, y - 0.5
    if shape == "20 tight clumps":
        centres = y[torch.arange(count) % 20]
        return (centres + 1e-3 * x.detach()).requires_grad_(), centres + 1e-3 * y
    return x, y


def rows() -> Iterator[list[object]]:
    fast, exact = partial(mmd2, r=R, method="fast"), partial(mmd2, r=R)
    for dim in (1, 2, 3):
        shapes = ("shifted Gaussians", "two samples of one Gaussian", "20 tight clumps")
        pairs = [clouds(shape, COUNT, dim) for shape in shapes]
        calls = [gradient_of(fast, *pair) for pair in pairs]
        # The exact sum's time does not depend on the points.
        large = gradient_of(fast, *clouds(shapes[0], 10 * COUNT, dim))
        *times, slow, tenfold = medians(*calls, gradient_of(exact, *pairs[0]), large, rounds=5)
        for shape, pair, call, seconds in zip(shapes, pairs, calls, times, strict=True):
            error = f"{gradient_error(call(), *pair, R):.0e}"
            growth = tenfold / seconds if shape == shapes[0] else ""
            yield [dim, shape, seconds, slow, slow / seconds, error, growth]


if __name__ == "__main__":
    header = ["d", "points", "fast, s", "exact, s", "speed-up", "error", "10 N costs"]
    print_table(header, rows())
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
