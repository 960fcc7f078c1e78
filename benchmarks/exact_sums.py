"""Value and gradient of `mmd2` in float32, beside geomloss."""

import contextlib
import io
from collections.abc import Iterator
from functools import partial

import torch

from benchmarks.clouds import gaussians, gradient_error, gradient_of
from benchmarks.timing import medians, print_table
from rieszflow import mmd2

with contextlib.redirect_stdout(io.StringIO()):
    from geomloss import SamplesLoss


def beside_geomloss() -> Iterator[list[object]]:
    for count, dim in ((2000, 2), (6000, 2), (4000, 10), (2000, 784)):
        x, y = gaussians(count, dim)
        losses = [mmd2] + [SamplesLoss("energy", backend=name) for name in ("tensorized", "online")]
        calls = [gradient_of(loss, x, y) for loss in losses]
        with contextlib.redirect_stdout(io.StringIO()):  # KeOps prints as it compiles.
            first = medians(*calls[1:], rounds=1)
            faster = calls[1 + first.index(min(first))]
            ours, peer = medians(calls[0], faster, rounds=15)
        tensorized, online = (1e3 * (peer if t == min(first) else t) for t in first)
        errors = [f"{gradient_error(call(), x, y):.0e}" for call in (calls[0], faster)]
        # The two self terms have N²/2 distinct pairs each.
        yield [
            f"{count:,}, {dim}",
            1e3 * ours,
            tensorized,
            online,
            peer / ours,
            *errors,
            2 * count**2 / ours / 1e9,
        ]


def exponents() -> Iterator[list[object]]:
    x, y = gaussians(6000, 2)
    powers = (1.0, 0.5, 1.5, 0.7)
    calls = [gradient_of(partial(mmd2, r=r), x, y) for r in powers]
    times = medians(*calls)
    for r, call, seconds in zip(powers, calls, times, strict=True):
        yield [r, 1e3 * seconds, seconds / times[0], f"{gradient_error(call(), x, y, r):.0e}"]


def both_clouds() -> Iterator[list[object]]:
    for count, dim in ((6000, 2), (4000, 10), (2000, 784)):
        x, y = gaussians(count, dim)
        moving = y.clone().requires_grad_()
        one, both = medians(*(gradient_of(mmd2, x, other) for other in (y, moving)))
        yield [f"{count:,}, {dim}", both / one]


def peak() -> float:
    """Fused multiply-adds a second in a large matrix product, which is near the cores' limit."""
    matrix = torch.randn(3000, 3000)
    return 3000**3 / medians(lambda: matrix @ matrix)[0]


if __name__ == "__main__":
    header = [
        "N, d",
        "ours, ms",
        "tensorized, ms",
        "online, ms",
        "speed-up",
        "our error",
        "peer's error",
        "10⁹ pairs/s",
    ]
    print_table(header, beside_geomloss())
    print_table(["r", "ms", "against r = 1", "error"], exponents())
    print_table(["N, d", "gradients in both clouds, against one"], both_clouds())
    print(f"\nA matrix product does {peak() / 1e9:.0f}·10⁹ multiply-adds a second.")
